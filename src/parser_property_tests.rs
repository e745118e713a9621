//! Properties that each parser must have for any input. `cargo test` tries seeded inputs, and `cargo fuzz` finds more.

use std::{path::Path, sync::LazyLock, time::Duration};

use futures_util::FutureExt;
use percent_encoding::percent_decode_str;
use serde_json::json;

use crate::{
    api,
    compile::{Compiler, SupportNote, annotations, config_map},
    expr,
    filter::template::{Syntax, substitute},
    proxy::listener::proxy_protocol,
    routing,
    routing::{Glob, HostOwners, NormalisedRequest, Test, regex::Regex},
    source,
    source::{Change, ChangeSet, Object, Objects, manifest::Manifest},
};

/// A check, and a `¦`-separated dictionary of fragments for building its inputs.
type Property = (fn(&[u8]), &'static str);

const PROPERTIES: [Property; 10] = [
    (
        snippet,
        "return 403;¦deny all;¦location /a {¦location ~ ^/(a) {¦location @a {¦if ($uri ~ a) {¦limit_except GET {¦}¦}¦;¦\n¦#¦\"¦'¦\\¦ ¦$1¦${¦é¦set $a b;¦set $a ¦rewrite ^ /a last;¦proxy_pass http://$a¦proxy_pass http://a/;¦error_page 403 = @a;¦auth_request /a;¦more_set_headers ¦add_header a ¦expires ¦map $uri $b {¦limit_req_zone $uri zone=a:1m;¦limit_req zone=a;¦proxy_read_timeout 1",
    ),
    (
        pcre,
        "a¦b¦.¦^¦$¦(¦)¦(a)¦(?:¦(?=¦(?<!¦(?<n>¦(?i)¦[¦[^¦]¦-¦[:digit:]¦{¦}¦{2}¦{1,¦*¦+¦?¦|¦\\¦\\1¦\\d¦\\x¦\\Q¦\\E¦\\K¦é¦\n",
    ),
    (expression, "Host(`a`)¦Path(\"/<a>\")¦Method(`GET`)¦Header(¦PathRegexp(¦`a`¦\"¦`¦\\¦<¦,¦(¦)¦!¦ && ¦ || ¦==¦1.5¦é"),
    (glob, "*¦?¦a¦b¦ab¦[¦]¦[a-b]¦!¦-¦\\¦\n"),
    (duration, "0¦1¦25¦.¦99999¦ns¦µs¦ms¦s¦m¦h¦1h¦.5s¦e¦-"),
    (path, "/¦//¦.¦..¦a¦%¦2e¦%2E¦%2f¦%25¦%5C¦%41¦%00¦\\¦;¦é"),
    (
        proxy_line,
        "PROXY TCP4 1.2.3.4 5.6.7.8 1 2¦PROXY ¦UNKNOWN¦TCP6 ::1 ::2 ¦ ¦1¦\r\n¦\n¦\r\n\r\n\0\r\nQUIT\n¦!\x11\0\x0c¦ \0\0\0¦abcdefghijkl",
    ),
    (template, "{{.Request.Header.Get \"a\"}}¦{{¦}}¦.Request.Header.Get ¦`a`¦\\\"¦\"¦'¦<¦>¦&¦\\¦\u{2028}¦\n"),
    (annotations, "\n¦true¦off¦0¦5¦4294967295¦10m¦,¦ ¦/¦$1¦$host¦${¦(.*)¦https://a.test¦10.0.0.0/8¦a/b¦é"),
    (
        manifest,
        "---\n¦apiVersion: brolly.dev/v1alpha1\nkind: Route\nmetadata: {name: a}\nspec: ¦kind: List\nitems: ¦pool: ¦match: ¦filters: ¦[¦]¦{¦}¦,¦&a ¦*a¦<<: ¦\n¦  ¦- ¦1e9¦~¦a",
    ),
];

/// In an input, this byte and the next one select a fragment from the dictionary.
const FRAGMENT: u8 = 0xfe;

/// The first byte chooses the parser.
pub fn check(input: &[u8]) {
    let Some((choice, rest)) = input.split_first() else { return };
    let (property, fragments) = PROPERTIES[usize::from(*choice) % PROPERTIES.len()];
    let (fragments, mut bytes, mut expanded) = (Vec::from_iter(fragments.split('¦')), rest.iter().copied(), Vec::new());
    while let Some(byte) = bytes.next() {
        match byte {
            FRAGMENT => expanded.extend(fragments[usize::from(bytes.next().unwrap_or(0)) % fragments.len()].bytes()),
            _ => expanded.push(byte),
        }
    }
    property(&expanded);
}

/// An error's column is inside the text, and negating a valid expression inverts its result.
fn expression(input: &[u8]) {
    let (text, owners) = (String::from_utf8_lossy(input), HostOwners::default());
    let (head, ()) = http::Request::get("/a").header("host", "a").body(()).unwrap().into_parts();
    let normal = NormalisedRequest::of(&head).unwrap();
    let accepts = |text: &str| expr::parse::<Test>(text).map(|expr| expr.accepts(&normal.view("http", &owners)));
    match (accepts(&text), accepts(&format!("!({text})"))) {
        (Err(error), _) => assert!((1..=text.chars().count() + 1).contains(&error.column), "{text:?}: {error}"),
        (Ok(plain), Ok(negated)) => assert_ne!(plain, negated, "{text:?}"),
        (Ok(_), Err(error)) => assert!(error.to_string().contains("nested deeper"), "{text:?}: {error}"),
    }
}

/// A glob matches the same text as the equivalent regex, and every match starts with its literal prefix.
fn glob(input: &[u8]) {
    let text = String::from_utf8_lossy(&input[..input.len().min(200)]);
    let (pattern, subject) = text.split_once('\n').unwrap_or((&text, "ab"));
    let piece = |byte| match byte {
        b'*' => ".*".into(),
        b'?' => ".".into(),
        _ => format!("\\x{byte:02x}"),
    };
    let regex =
        regex::bytes::Regex::new(&format!("(?s-u)^{}$", pattern.bytes().map(piece).collect::<String>())).unwrap();
    assert_eq!(Glob::simple(pattern).matches(subject.as_bytes()), regex.is_match(subject.as_bytes()), "{text:?}");
    if let Some(glob) = Glob::fnmatch(pattern).ok().filter(|glob| glob.matches(subject.as_bytes())) {
        assert!(subject.as_bytes().starts_with(&glob.literal_prefix()), "{text:?}");
    }
}

/// The parser accepts exactly what the CRD schema accepts, up to one year.
fn duration(input: &[u8]) {
    static SCHEMA: LazyLock<regex::Regex> = LazyLock::new(|| {
        let schema = schemars::schema_for!(api::duration::Duration);
        schema.as_value()["pattern"].as_str().unwrap().parse().unwrap()
    });
    let text = String::from_utf8_lossy(input);
    let is_allowed = SCHEMA.is_match(&text) && text.chars().count() <= 32;
    match api::duration::parse(&text) {
        Ok(duration) => assert!(is_allowed && duration <= Duration::from_hours(8760), "{text:?}"),
        Err(why) => assert_eq!(is_allowed, why.contains("longer than the limit"), "{text:?}"),
    }
}

/// Normalising is idempotent, keeps the decoded segments, and accepts no dot segment.
fn path(input: &[u8]) {
    let text = format!("/{}", String::from_utf8_lossy(input));
    let Ok(normal) = routing::path::normalise(&text) else { return };
    assert_eq!(routing::path::normalise(&normal.strict).as_ref(), Ok(&normal), "{text:?}");
    let segments = |path: &str| {
        let decoded: Vec<u8> = percent_decode_str(path).collect();
        decoded.split(|byte| b"/\\".contains(byte)).filter(|it| !it.is_empty()).map(Vec::from).collect::<Vec<_>>()
    };
    assert_eq!(segments(&normal.strict), segments(&text), "{text:?}");
    assert!(segments(&text).iter().all(|segment| !matches!(&segment[..], b"." | b"..")), "{text:?}");
}

/// The parser consumes exactly the PROXY header, and rejects a header that lacks its last byte.
fn proxy_line(input: &[u8]) {
    let read = |mut bytes: &[u8]| {
        let source = proxy_protocol::read(&mut bytes).now_or_never().unwrap();
        source.ok().map(|source| (source, bytes.len()))
    };
    if let Some((source, left)) = read(input) {
        let header = &input[..input.len() - left];
        assert_eq!(read(&[header, b"GET /\r\n"].concat()), Some((source, 7)), "{header:?}");
        assert_eq!(read(&header[..header.len() - 1]), None, "{header:?}");
    }
}

/// No header value can add markup to a page or break out of a JSON string.
fn template(input: &[u8]) {
    let fill = |page: &[u8], syntax, value: &[u8]| substitute(page, syntax, |_| value).map(|(filled, _)| filled);
    let markup = |page: Vec<u8>| Vec::from_iter(page.into_iter().filter(|byte| b"<>\"'".contains(byte)));
    if let Some(filled) = fill(input, Syntax::Markup, input) {
        assert_eq!(Some(markup(filled)), fill(input, Syntax::Markup, b"").map(markup));
    }
    let json = fill(br#""{{.Request.Header.Get `a`}}""#, Syntax::Script, input).unwrap();
    assert_eq!(serde_json::from_slice::<String>(&json).unwrap(), String::from_utf8_lossy(input));
}

/// Every annotation gets a remark. On each input line, the first byte selects an annotation and the rest is its value.
fn annotations(input: &[u8]) {
    let names = Vec::from_iter(annotations::catalog::ROWS.iter().flat_map(|row| row.names.split(' ')));
    let lines = input.split(|byte| *byte == b'\n').filter_map(<[u8]>::split_first);
    let annotation = |(at, value): (&u8, &[u8])| {
        (
            format!("{}{}", annotations::PREFIX, names[usize::from(*at) % names.len()]),
            String::from_utf8_lossy(value).into(),
        )
    };
    let annotations: annotations::Annotations = lines.map(annotation).collect();
    let support_notes = remarks_on_ingress(&annotations).0;
    for name in annotations.keys() {
        assert!(support_notes.iter().any(|support_note| support_note.name == *name), "{name} in {annotations:?}");
    }
}

/// In each place for a snippet, an error names a line of it, and a directive that reads a file is never accepted.
fn snippet(input: &[u8]) {
    let text = String::from_utf8_lossy(input);
    let errors = |text: &str| {
        let of_ingress = ["configuration-snippet", "server-snippet", "auth-snippet"].map(|name| {
            let all = [("auth-url", "http://a.test"), (name, text)];
            remarks_on_ingress(
                &all.map(|(name, value)| (format!("{}{name}", annotations::PREFIX), value.into())).into(),
            )
            .1
        });
        let support_notes = config_map::support_notes_for(&[("http-snippet".into(), text.into())].into());
        let of_config_map = support_notes
            .into_iter()
            .filter(SupportNote::refuses_traffic)
            .map(|support_note| support_note.note.into_owned());
        of_ingress.into_iter().chain([of_config_map.collect()])
    };
    for error in errors(&text).flatten() {
        let line = error.strip_prefix("line ").and_then(|rest| rest.split(':').next()?.parse().ok());
        assert!(line.is_none_or(|line| (1..=text.split('\n').count()).contains(&line)), "{text:?}: {error}");
    }
    assert!(errors(&format!("include a;\n{text}")).all(|errors| !errors.is_empty()), "{text:?}");
}

/// Quoted text matches itself, and a pattern's groups are inside its subject. The subject follows the first line break.
fn pcre(input: &[u8]) {
    let text = String::from_utf8_lossy(&input[..input.len().min(200)]);
    if !text.contains(r"\E") {
        let quoted = Regex::pcre(&format!(r"^\Q{text}\E\z"), false).unwrap();
        assert_eq!(quoted.is_match(text.as_bytes()), Ok(true), "{text:?}");
    }
    let (pattern, subject) = text.split_once('\n').unwrap_or((&text, "aab1"));
    let Ok(regex) = Regex::pcre(pattern, false) else { return };
    let groups = regex.captures(subject.as_bytes());
    assert_eq!(groups.as_ref().ok().map(Option::is_some), regex.is_match(subject.as_bytes()).ok(), "{text:?}");
    for group in groups.into_iter().flatten().flatten().flatten() {
        assert!(subject.as_bytes().get(group).is_some(), "{text:?}");
    }
}

/// Also returns the messages of the problems for which it is refused.
fn remarks_on_ingress(annotations: &annotations::Annotations) -> (Vec<SupportNote>, Vec<String>) {
    let path = json!({"path": "/(a)", "pathType": "ImplementationSpecific", "backend": {"service": {"name": "a", "port": {"number": 80}}}});
    let ingress = json!({
        "apiVersion": "networking.k8s.io/v1",
        "kind": "Ingress",
        "metadata": {"name": "a", "annotations": annotations},
        "spec": {"rules": [{"host": "a.test", "http": {"paths": [path]}}]},
    });
    let ingress = source::manifest::object(ingress).unwrap().unwrap();
    let (compiler, objects) = compile(vec![ingress.clone()]);
    let problems = compiler.verdict(&ingress.id, &objects).unwrap().problems;
    let refusals = problems.iter().filter(|problem| problem.reason == api::Reason::AnnotationRefused);
    (compiler.support_notes(&ingress), refusals.map(|problem| problem.message.to_string()).collect())
}

/// An error's line number is inside the file, and every parsed object gets a verdict.
fn manifest(input: &[u8]) {
    match Manifest::read(Path::new("file"), input).and_then(|manifest| manifest.objects()) {
        Ok(objects) => drop(compile(objects)),
        Err(error) => {
            let breaks = input.iter().filter(|byte| b"\r\n".contains(byte)).count() as u64;
            assert!(error.line.is_none_or(|line| (1..=breaks + 2).contains(&line)), "{error}");
        }
    }
}

fn compile(all: Vec<Object>) -> (Compiler, Objects) {
    let (mut objects, mut change_set, mut compiler) = (Objects::default(), ChangeSet::default(), Compiler::default());
    objects.apply(Change::Loaded(all), &mut change_set);
    for id in compiler.update(&objects, &change_set).changed_verdicts.iter().filter(|id| objects.get(id).is_some()) {
        assert!(compiler.verdict(id, &objects).is_some(), "{id}");
    }
    (compiler, objects)
}

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, prelude::*, test_runner::RngSeed};

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { cases: 10_000, rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn every_parser_keeps_its_property(parser: u8, parts in vec((prop::bool::weighted(0.85), any::<u8>()), 0..12)) {
            let expanded = parts.into_iter().flat_map(|(is_fragment, byte)| is_fragment.then_some(FRAGMENT).into_iter().chain([byte]));
            check(&Vec::from_iter([parser].into_iter().chain(expanded)));
        }
    }
}
