//! One host as nginx's `server` block: what a `server-snippet` gives all of the host's paths.
//!
//! Each namespace's paths follow the oldest `server-snippet` of that namespace. If the host's oldest one is in another
//! namespace, only its refusals apply to them. So a snippet never opens or takes over another namespace's paths.

use std::collections::{BTreeMap, BTreeSet};

use super::{
    HostIndex, ParsedIngress,
    snippet::{self, Block, Level, Scope, Switch, VariableUse, syntax::Error},
};
use crate::{
    compile::shared::{lookup::Lookup, regex_memory::RegexMemory},
    filter::{access_rules::AddressRule, rewrite_directives::Statement},
    routing::regex::budget,
};

pub const SERVER_SNIPPET: &str = "server-snippet";

#[derive(Default)]
pub struct Server {
    /// With what it inherits from the `http` block.
    pub block: Block,
    /// Whether the `server-snippet` in force is this Ingress's, which therefore makes the routes of its locations.
    pub is_own: bool,
    /// Those of this Ingress's own snippet.
    pub errors: Vec<Error>,
    pub foreign: Refusals,
    /// Whether every path of the host is a regex.
    pub is_regex: bool,
    /// Whether an Ingress of this namespace has made it so.
    pub is_regex_by_choice: bool,
    /// The names that the snippets of this Ingress and of the host define.
    pub variables: BTreeSet<String>,
    pub uses: VariableUse,
}

/// What another namespace's `server-snippet` refuses.
#[derive(Default)]
pub struct Refusals {
    pub script: Option<Vec<Statement>>,
    pub address_rules: Vec<AddressRule>,
}

impl Server {
    pub fn of(host: &str, source: &ParsedIngress<'_>, hosts: &HostIndex, lookup: &mut Lookup<'_>) -> Self {
        let (globals, namespace) = (source.globals, source.key().namespace());
        let (is_regex, is_regex_by_choice) = hosts.regex_mode(host, namespace);
        lookup.add_dependency_hash(u64::from(is_regex) + u64::from(is_regex_by_choice));
        let mut server = Self {
            is_regex,
            is_regex_by_choice,
            variables: source.options.variables.clone(),
            uses: source.options.uses,
            ..Self::default()
        };

        let others = hosts.with(SERVER_SNIPPET, host, source, lookup);
        let mut all = Vec::from_iter(
            others.iter().chain([source]).filter(|it| it.options.server_snippet.is_some() && globals.allows_snippets),
        );
        all.sort_by_key(|it| (it.created(), it.key()));
        if let Some(oldest) = all.first().filter(|oldest| oldest.key().namespace() != namespace) {
            // On its own budget, so that one tenant cannot use up another's.
            server.foreign = budget::metered(RegexMemory::per_object(), || Refusals::of(oldest, host)).0;
        }
        if let Some(owner) = all.iter().find(|it| it.key().namespace() == namespace) {
            let errors;
            (server.block, errors) = translate(owner, host);
            server.variables.extend(owner.options.variables.iter().cloned());
            server.uses = server.uses.or(owner.options.uses);
            server.is_own = owner.key() == source.key();
            server.errors = if server.is_own { errors } else { Vec::new() };
        }
        if let Some(text) = &globals.server_snippet {
            let scope =
                Scope { namespace, is_operators: true, variables: &globals.variables, constants: &BTreeMap::new() };
            snippet::translate(text, Level::Server, scope, &mut server.block);
        }
        server.block.script.splice(..0, globals.blocking_script.iter().cloned());
        Self { block: server.block.within(&globals.http), ..server }
    }
}

impl Refusals {
    fn of(owner: &ParsedIngress<'_>, host: &str) -> Self {
        let (block, _) = translate(owner, host);
        // Its auth service must not be sent another namespace's credentials, so what it would have checked is refused.
        let everyone =
            matches!(block.auth_request, Some(Switch::On(_))).then_some(AddressRule { allows: false, network: None });
        Self {
            script: snippet::refusals(&block.script),
            address_rules: everyone.into_iter().chain(block.address_rules).collect(),
        }
    }
}

fn translate(owner: &ParsedIngress<'_>, host: &str) -> (Block, Vec<Error>) {
    let (mut block, constants) = (Block::default(), owner.constants(host));
    let scope = Scope {
        namespace: owner.key().namespace(),
        is_operators: false,
        variables: &owner.options.variables,
        constants: &constants,
    };
    let errors = snippet::translate(
        owner.options.server_snippet.as_deref().unwrap_or_default(),
        Level::Server,
        scope,
        &mut block,
    )
    .errors;
    (block, errors)
}
