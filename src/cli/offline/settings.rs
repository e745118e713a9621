//! The controller's flags that affect routing: those that the user gave, and those that are learned from the cluster.

use anyhow::anyhow;
use clap::{ArgMatches, Args, Command, CommandFactory, FromArgMatches, Parser, parser::ValueSource};

use crate::{
    cli::{flags::Scope, stream_flags::StreamFlags},
    compile::{Settings, StreamSettings},
};

/// [`Scope`], which also remembers which of its flags were given.
pub struct ControllerFlags {
    pub scope: Scope,
    given: Vec<Flag>,
}

/// A flag's long name, and its value.
#[derive(Clone, Debug, PartialEq)]
pub struct Flag(String, String);

#[derive(Parser)]
#[command(no_binary_name = true, args_override_self = true)]
struct Learned {
    #[command(flatten)]
    scope: Scope,
    #[command(flatten)]
    streams: StreamFlags,
}

impl ControllerFlags {
    /// Whether the user asks what would happen with other settings than the running controller's.
    pub fn any_given(&self) -> bool {
        !self.given.is_empty()
    }

    pub fn gives(&self, name: &str) -> bool {
        self.given.iter().any(|Flag(given, _)| given == name)
    }

    /// The settings of a controller with the `learned` flags, each of which a given flag replaces.
    pub fn over(&self, learned: &[Flag]) -> anyhow::Result<Settings> {
        let command = Learned::command();
        let all = learned.iter().filter(|Flag(name, _)| !self.gives(name)).chain(&self.given);
        let arguments = all.filter_map(|Flag(name, value)| {
            let argument = command.get_arguments().find(|argument| argument.get_long() == Some(name))?;
            match argument.get_action().takes_values() {
                true => Some(format!("--{name}={value}")),
                false => is_true(value).then(|| format!("--{name}")),
            }
        });
        let Learned { scope, streams } = Learned::try_parse_from(arguments).map_err(|error| {
            anyhow!("the controller's flags are not valid: {}", error.to_string().lines().next().unwrap_or_default())
        })?;
        Ok(scope.settings().with_streams(StreamSettings { config_maps: streams.config_maps(), ..Default::default() }))
    }
}

impl Flag {
    pub fn new(name: &str, value: &str) -> Self {
        Self(name.into(), value.into())
    }
}

/// Picks the flags that affect routing from a container's arguments and environment.
pub fn learn<'a>(arguments: &[String], environment: impl Iterator<Item = (&'a str, &'a str)>) -> Vec<Flag> {
    let command = Learned::command();
    // The paths and the DNS server of Brolly's pod mean nothing on this machine.
    let known = || command.get_arguments().filter(|it| !matches!(it.get_long(), Some("from" | "nameserver")));
    let mut flags = Vec::new();
    for (at, argument) in arguments.iter().enumerate() {
        let Some(flag) = argument.strip_prefix("--") else { continue };
        let next = arguments.get(at + 1).map(String::as_str).filter(|next| !next.starts_with("--"));
        let (name, value) = flag.split_once('=').unwrap_or((flag, next.unwrap_or("true")));
        flags.extend(known().any(|it| it.get_long() == Some(name)).then(|| Flag::new(name, value)));
    }
    for (variable, value) in environment {
        let name = known().find(|it| it.get_env().is_some_and(|own| own == variable)).and_then(|it| it.get_long());
        let name = name.filter(|name| flags.iter().all(|Flag(other, _)| other != name));
        flags.extend(name.map(|name| Flag::new(name, value)));
    }
    flags
}

fn is_true(value: &str) -> bool {
    ["y", "yes", "t", "true", "on", "1"].contains(&&*value.to_ascii_lowercase())
}

impl FromArgMatches for ControllerFlags {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let mut given = Vec::new();
        for argument in Scope::augment_args(Command::new("scope")).get_arguments() {
            let (id, name) = (argument.get_id().as_str(), argument.get_long().unwrap_or_default());
            if matches.value_source(id).is_some_and(|source| source != ValueSource::DefaultValue) {
                let values = matches.get_raw(id).into_iter().flatten();
                given.extend(values.map(|value| Flag::new(name, &value.to_string_lossy())));
            }
        }
        Ok(Self { scope: Scope::from_arg_matches(matches)?, given })
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|flags| *self = flags)
    }
}

impl Args for ControllerFlags {
    fn augment_args(command: Command) -> Command {
        Scope::augment_args(command)
    }

    fn augment_args_for_update(command: Command) -> Command {
        Scope::augment_args_for_update(command)
    }
}
