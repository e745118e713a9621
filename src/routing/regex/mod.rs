//! The regular expressions that users write, in Brolly's own syntax (that of Go and RE2) or in nginx's (PCRE).
//!
//! Most run on a finite automaton, in time linear in the input. A PCRE pattern that needs backtracking, such as one
//! with look-around, runs with a limit on its steps and on the length of its input.

pub mod budget;
mod pcre;

use std::{
    cell::RefCell,
    cmp::Ordering,
    collections::HashMap,
    fmt,
    ops::Range,
    sync::{Arc, Weak},
};

use regex_automata::{PatternID, meta, util::syntax};
use regex_syntax::hir::{Look, literal::Extractor};
use smallvec::{SmallVec, smallvec};

const MAX_COMPILED_SIZE: usize = 1 << 20;
const MAX_NESTING: u32 = 32;
/// The most that one thread caches of one pattern's lazily built automaton.
const MAX_CACHE: usize = 128 << 10;
const MAX_BACKTRACKS: usize = 30_000;
/// nginx's own limit on a request line and on a header.
const MAX_BACKTRACKING_INPUT: usize = 8 << 10;

/// Cheap to clone. Patterns with the same text share one compiled form.
#[derive(Clone)]
pub struct Regex(Arc<Compiled>);

struct Compiled {
    source: Source,
    engine: Engine,
    /// An estimate of the bytes that it holds.
    memory: usize,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct Source {
    text: Arc<str>,
    is_pcre: bool,
}

enum Engine {
    Automaton(meta::Regex),
    Backtracking(Box<fancy_regex::Regex>),
    /// For `(?i)^/literal`, which is what most Ingress paths become on a host that uses regexes.
    CaselessPrefix(Box<[u8]>),
}

/// Where each group matched. The first entry is the whole match.
pub type Groups = SmallVec<[Option<Range<usize>>; 4]>;

/// A backtracking pattern hit its limit, so it is not known whether the input matches.
#[derive(Debug, PartialEq)]
pub struct BacktrackLimitExceeded;

impl Regex {
    /// Brolly's own syntax. Classes such as `\w` are ASCII, as in Go.
    pub fn new(pattern: &str) -> Result<Self, String> {
        Self::shared(Source { text: pattern.into(), is_pcre: false })
    }

    /// nginx's syntax.
    pub fn pcre(pattern: &str, ignore_case: bool) -> Result<Self, String> {
        Self::shared(Source {
            text: format!("{}{pattern}", if ignore_case { "(?i)" } else { "" }).into(),
            is_pcre: true,
        })
    }

    fn shared(source: Source) -> Result<Self, String> {
        thread_local! {
            static IN_USE: RefCell<HashMap<Source, Weak<Compiled>>> = RefCell::default();
        }
        let compiled = match IN_USE.with_borrow(|all| all.get(&source)?.upgrade()) {
            Some(compiled) => compiled,
            None => {
                budget::ensure_room()?;
                let (engine, memory) = build(&source)
                    .map_err(|why| format!("{:?} is not a valid regular expression: {why}", source.text))?;
                let compiled = Arc::new(Compiled { source: source.clone(), engine, memory });
                IN_USE.with_borrow_mut(|all| {
                    if all.len() == all.capacity() {
                        all.retain(|_, compiled| compiled.strong_count() > 0);
                        all.shrink_to(all.len() * 2);
                        all.reserve(all.len());
                    }
                    all.insert(source, Arc::downgrade(&compiled));
                });
                compiled
            }
        };
        budget::charge(&compiled.source.text, compiled.memory).map(|()| Self(compiled))
    }

    pub fn as_str(&self) -> &str {
        &self.0.source.text
    }

    pub fn is_pcre(&self) -> bool {
        self.0.source.is_pcre
    }

    pub fn is_backtracking(&self) -> bool {
        matches!(self.0.engine, Engine::Backtracking(_))
    }

    pub fn is_match(&self, text: &[u8]) -> Result<bool, BacktrackLimitExceeded> {
        match &self.0.engine {
            Engine::Automaton(regex) => Ok(regex.is_match(text)),
            _ => self.captures(text).map(|groups| groups.is_some()),
        }
    }

    /// The groups of the first match, if there is one.
    pub fn captures(&self, text: &[u8]) -> Result<Option<Groups>, BacktrackLimitExceeded> {
        Ok(match &self.0.engine {
            Engine::Automaton(regex) => {
                let mut found = regex.create_captures();
                regex.captures(text, &mut found);
                found.is_match().then(|| found.iter().map(|span| Some(span?.range())).collect())
            }
            Engine::Backtracking(_) if text.len() > MAX_BACKTRACKING_INPUT => return Err(BacktrackLimitExceeded),
            Engine::Backtracking(regex) => {
                let found = regex.captures(text).or(Err(BacktrackLimitExceeded))?;
                found.map(|found| found.iter().map(|group| group.map(|it| it.start()..it.end())).collect())
            }
            Engine::CaselessPrefix(prefix) => {
                let start = text.get(..prefix.len()).filter(|start| start.eq_ignore_ascii_case(prefix));
                start.map(|start| smallvec![Some(0..start.len())])
            }
        })
    }

    /// The name of each group, in order. The first is the whole match, which has none.
    pub fn group_names(&self) -> impl Iterator<Item = Option<&str>> {
        let names: SmallVec<[_; 4]> = match &self.0.engine {
            Engine::Automaton(regex) => regex.group_info().pattern_names(PatternID::ZERO).collect(),
            Engine::Backtracking(regex) => regex.capture_names().collect(),
            Engine::CaselessPrefix(_) => smallvec![None],
        };
        names.into_iter()
    }

    /// The text that every match starts with, if the pattern is anchored.
    pub(super) fn literal_prefix(&self) -> Vec<u8> {
        let parsed = syntax::parse_with(self.as_str(), &syntax_config()).ok().filter(|_| !self.is_pcre());
        let anchored = parsed.filter(|hir| hir.properties().look_set_prefix().contains(Look::Start));
        let prefixes = anchored.map(|hir| Extractor::new().extract(&hir));
        prefixes.as_ref().and_then(|all| all.longest_common_prefix()).unwrap_or_default().to_vec()
    }
}

fn syntax_config() -> syntax::Config {
    syntax::Config::new().unicode(false).utf8(false).nest_limit(MAX_NESTING)
}

/// Also returns the estimate of its memory.
fn build(Source { text, is_pcre }: &Source) -> Result<(Engine, usize), String> {
    if !is_pcre {
        return automaton(text);
    }
    let is_plain =
        |literal: &&str| literal.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"/-_~@:=,".contains(&byte));
    if let Some(literal) = text.strip_prefix("(?i)^").filter(is_plain) {
        return Ok((Engine::CaselessPrefix(literal.as_bytes().into()), 2 * text.len() + size_of::<Compiled>()));
    }
    let translated = pcre::translate(text)?;
    if !translated.needs_backtracking {
        return automaton(&translated.pattern);
    }
    // The library does not tell its memory use. It makes an automaton of each stretch between two backtracking
    // constructs, so the same pattern without those constructs shows their total size.
    let (_, memory) = automaton(&translated.approximation)?;
    let mut builder = fancy_regex::RegexBuilder::new(&translated.pattern);
    builder.bytes_mode(fancy_regex::BytesMode::Ascii).backtrack_limit(MAX_BACKTRACKS);
    builder.delegate_size_limit(MAX_COMPILED_SIZE).delegate_dfa_size_limit(MAX_CACHE);
    let regex = builder.build().map_err(|error| error.to_string())?;
    Ok((Engine::Backtracking(regex.into()), memory + (4 << 10) * text.matches(['(', '+', '*']).count()))
}

fn automaton(pattern: &str) -> Result<(Engine, usize), String> {
    let config = meta::Config::new().utf8_empty(false).nfa_size_limit(Some(MAX_COMPILED_SIZE));
    let mut builder = meta::Builder::new();
    builder.configure(config.hybrid_cache_capacity(MAX_CACHE)).syntax(syntax_config());
    let regex = builder.build(pattern).map_err(|error| match error.syntax_error() {
        Some(cause) => cause.to_string().lines().last().unwrap_or_default().trim_start_matches("error: ").to_owned(),
        None => format!("it exceeds the size limit of {} MiB when compiled", MAX_COMPILED_SIZE >> 20),
    })?;
    // Searching needs about as much again.
    let memory = 2 * regex.memory_usage() + (2 << 10);
    Ok((Engine::Automaton(regex), memory))
}

impl PartialEq for Regex {
    fn eq(&self, other: &Self) -> bool {
        self.0.source == other.0.source
    }
}

impl Eq for Regex {}

impl Ord for Regex {
    fn cmp(&self, other: &Self) -> Ordering {
        self.0.source.cmp(&other.0.source)
    }
}

impl PartialOrd for Regex {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl fmt::Debug for Regex {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.as_str().fmt(f)
    }
}

impl std::hash::Hash for Regex {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.0.source.hash(state);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pcre_patterns_match_as_they_do_in_nginx() {
        for (pattern, matching, other) in [
            (r"^/(?!admin)(.*)", "/app", "/admin"),
            (r"(?<!\.min)\.js$", "/a.js", "/a.min.js"),
            (r"^/(?<first>a)(?P<second>b)(?'third'c)\k<first>\2$", "/abcab", "/abcaa"),
            (r"^/users/{id}/x{2}{,}$", "/users/{id}/xx{,}", "/users/1/xx"),
            (r"^/[\w-.]+$", "/a-b.c", "/a,b"),
            (r"^/[[:alpha:][:digit:]_]+$", "/a_1", "/a-1"),
            (r"^/[^[:^alpha:]]$", "/a", "/1"),
            (r"^/[][a&&b~~]+$", "/[&]~", "/c"),
            (r"^/[+--]$", "/,", "/a"),
            (r"^/\Q(a.b)\E\h\_\<\/\-\z", "/(a.b) _</-", "/(aXb) _</-"),
            (r"^/a++b(?>c|cd)e(?#why)$", "/aabce", "/abcde"),
            (r"^/é\x41\x{42}\Z", "/éAB", "/eAB"),
            (r"(?i)^/Api", "/aPIs", "/ap"),
            (r"^/*.html", "//xhtml", "/a/b.html"),
        ] {
            let regex = Regex::pcre(pattern, false).unwrap();
            let found = [matching, other].map(|text| regex.is_match(text.as_bytes()));
            assert_eq!(found, [Ok(true), Ok(false)], "{pattern}");
        }
    }

    #[test]
    fn a_pattern_that_backtracks_too_much_gives_up() {
        let regex = Regex::pcre(r"^(a|a|ab?)*(?=c)\1", false).unwrap();
        assert_eq!(regex.is_match(&[b'a'; 64]), Err(BacktrackLimitExceeded));
        assert_eq!(regex.is_match(&[b'b'; MAX_BACKTRACKING_INPUT + 1]), Err(BacktrackLimitExceeded));
    }

    #[test]
    fn an_invalid_pattern_gets_an_error_of_one_line() {
        for pattern in ["(", "[a", r"a\", "(?R)", "(*ACCEPT)", "[b-a]", "(?=a{1000}{1000}{1000})"] {
            let error = Regex::pcre(pattern, false).unwrap_err();
            assert!(error.contains("is not a valid regular expression") && !error.contains('\n'), "{error}");
        }
    }
}
