//! The different paths that backends may take one request path to mean.
//!
//! Servers disagree about `%2F`, `\`, `;parameters` and dot segments, and about the order in which to handle them. Tomcat
//! reads `/public/..;/admin` as `/admin`, while an object store reads it as a key below `/public`. A reading is the
//! result of applying any of those steps in any order, in the normal form that routes match on.

use super::path;

/// How often a chain of servers is assumed to decode a path, at most.
const DECODINGS: usize = 3;
/// The search may produce this many bytes, plus [`BUDGET_PER_PATH_BYTE`] for each byte of the path.
const BUDGET_BYTES: usize = 16 * 1024;
const BUDGET_PER_PATH_BYTE: usize = 48;
const MAX_BUDGET_BYTES: usize = 512 * 1024;
/// Charged for each spelling in addition to its length, so that a short path cannot cause thousands of route lookups.
const COST_PER_SPELLING: usize = 64;

/// The readings of a path that has more than one.
#[derive(Debug, PartialEq)]
pub struct PathInterpretations {
    /// The readings that may choose the route, most decoded first. None is decoded more than once.
    pub preferred: Vec<String>,
    pub all: Vec<String>,
    pub has_dot_segments: bool,
}

impl PathInterpretations {
    /// `strict` is the normal form of `sent`. Returns `None` if that is the only reading.
    pub(super) fn of(sent: &str, strict: &str) -> Result<Option<Box<Self>>, &'static str> {
        if !may_have_other_readings(strict) {
            return Ok(None);
        }
        let has_dot_segments = path::has_dot_segment(sent);
        let mut all: Vec<_> = spellings(sent, has_dot_segments)?.iter().map(|it| normal_form(it)).collect();
        all.sort_unstable();
        all.dedup();
        let decoded = merge_slashes(&decode(sent, |byte| byte != b'%').replace('\\', "/"));
        let most_decoded = resolve_dots(&merge_slashes(&drop_parameters(&decoded)))?;
        let mut preferred = vec![normal_form(&most_decoded), normal_form(&resolve_dots(&decoded)?), strict.into()];
        preferred.dedup();
        Ok(Some(Box::new(Self { preferred, all, has_dot_segments })))
    }
}

/// False for most paths with escapes, such as `/caf%C3%A9/a%20b`, and for names such as `/.well-known`.
fn may_have_other_readings(strict: &str) -> bool {
    // The escapes of printable ASCII run from %21 to %7E.
    let is_printable = |escape: &str| escape.get(..2).is_some_and(|hex| ("21"..="7E").contains(&hex));
    strict.contains([';', '\\'])
        || strict.split('%').skip(1).any(is_printable)
        || strict.split('/').any(|segment| matches!(segment, "." | ".."))
}

/// Everything that any sequence of steps can make of the path.
fn spellings(sent: &str, has_dot_segments: bool) -> Result<Vec<String>, &'static str> {
    let mut budget = MAX_BUDGET_BYTES.min(BUDGET_BYTES + BUDGET_PER_PATH_BYTE * sent.len());
    let mut add = |found: &mut Vec<String>, spelling: String| {
        // Repeated slashes and escaped dots matter only when dot segments are resolved.
        let spelling = if has_dot_segments { spelling } else { merge_slashes(&decode(&spelling, path::is_unreserved)) };
        if !found.contains(&spelling) {
            let left = budget.checked_sub(spelling.len() + COST_PER_SPELLING);
            budget = left.ok_or("the path mixes too many escapes, parameters and dot segments")?;
            found.push(spelling);
        }
        Ok::<_, &str>(())
    };
    let (mut found, mut next) = (Vec::new(), 0);
    add(&mut found, sent.into())?;
    for decoding in 1..=DECODINGS {
        let first = next;
        while let Some(spelling) = found.get(next) {
            next += 1;
            let results = [
                decode(spelling, path::is_unreserved),
                decode(spelling, |byte| byte == b'/'),
                decode(spelling, |byte| !(path::is_unreserved(byte) || matches!(byte, b'/' | b'%'))),
                spelling.replace('\\', "/"),
                drop_parameters(spelling),
                merge_slashes(spelling),
                resolve_dots(spelling)?,
            ];
            results.into_iter().try_for_each(|result| add(&mut found, result))?;
        }
        if decoding < DECODINGS {
            // Decoding `%25` reveals the next layer of escapes.
            for at in first..next {
                let decoded = decode(&found[at], |_| true);
                add(&mut found, decoded)?;
            }
        }
    }
    Ok(found)
}

/// Decodes the escapes of the printable ASCII characters that `wanted` accepts. Anything else is kept.
fn decode(path: &str, wanted: impl Fn(u8) -> bool) -> String {
    let mut pieces = path.split('%');
    let mut out = String::with_capacity(path.len());
    out.extend(pieces.next());
    for piece in pieces {
        match escaped_byte(piece).filter(|byte| byte.is_ascii_graphic() && wanted(*byte)) {
            Some(byte) => out.extend([char::from(byte).encode_utf8(&mut [0]), &piece[2..]]),
            None => out.extend(["%", piece]),
        }
    }
    out
}

/// The byte that the two hexadecimal digits at the start of `text` stand for.
fn escaped_byte(text: &str) -> Option<u8> {
    let mut digits = text.chars().map(|digit| digit.to_digit(16));
    Some((digits.next()?? * 16 + digits.next()??) as u8)
}

/// Like [`path::normal_form`], for a spelling in which decoding may have left a lone `%` or a `%00`.
fn normal_form(spelling: &str) -> String {
    let mut pieces = spelling.split('%');
    let mut escaped = String::from_iter(pieces.next());
    for piece in pieces {
        escaped.extend([if escaped_byte(piece).is_some_and(|byte| byte != 0) { "%" } else { "%25" }, piece]);
    }
    path::normal_form(&escaped).map(String::from).unwrap_or_else(|_| spelling.into())
}

fn drop_parameters(path: &str) -> String {
    path.split('/').filter_map(|segment| segment.split(';').next()).collect::<Vec<_>>().join("/")
}

fn merge_slashes(path: &str) -> String {
    let (mut merged, mut previous) = (path.to_owned(), ' ');
    merged.retain(|c| std::mem::replace(&mut previous, c) != '/' || c != '/');
    merged
}

/// RFC 3986, section 5.2.4. A path that leaves the root could leave the base path of a Backend's URL, so it is refused.
fn resolve_dots(path: &str) -> Result<String, &'static str> {
    let mut resolved = Vec::new();
    for segment in path.split('/').skip(1) {
        match segment {
            "." => {}
            ".." => drop(resolved.pop().ok_or("the path's dot segments lead above the root")?),
            _ => resolved.push(segment),
        }
    }
    resolved.extend((path.ends_with("/.") || path.ends_with("/..")).then_some(""));
    Ok(format!("/{}", resolved.join("/")))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn readings(sent: &str) -> Result<Option<Box<PathInterpretations>>, &'static str> {
        PathInterpretations::of(sent, &path::normal_form(sent)?)
    }

    #[test]
    fn most_paths_have_one_reading() {
        for path in ["/a/b.c", "//a//%62/", "/caf%c3%a9/a%20b", "/.well-known/.../..x"] {
            assert_eq!(readings(path), Ok(None), "{path}");
        }
    }

    #[test]
    fn the_steps_are_tried_in_every_order() {
        for (path, most_decoded, all) in [
            ("/a%2fb", "/a/b", "/a%2Fb /a/b"),
            ("/a%5Cb", "/a/b", r"/a%5Cb /a/b /a\b"),
            ("/a;x%2Fb", "/a/b", "/a /a/b /a;x%2Fb /a;x/b"),
            ("/a/b//../c", "/a/c", "/a/b/../c /a/b/c /a/c"),
            ("/a/b/%2e%2e/../c", "/c", "/a/b/../../c /a/b/c /c"),
            ("/a/..;/b/.", "/b/", "/a/../b/ /a/../b/. /a/..;/b/ /a/..;/b/. /b/"),
            ("/a%252Fb", "/a%252Fb", "/a%252Fb /a%2Fb /a/b"),
            ("/100%25", "/100%25", "/100%25"),
        ] {
            let readings = readings(path).unwrap().unwrap();
            assert_eq!((&*readings.preferred[0], &*readings.all.join(" ")), (most_decoded, all), "{path}");
        }
    }

    #[test]
    fn a_path_is_refused_if_any_reading_leaves_the_root() {
        for path in ["/..", "/a/../../b", "//../a", "/a%2Fb/../..", r"/a\..\..", "/..;x/a", "/%25252e%25252e/a"] {
            assert_eq!(readings(path), Err("the path's dot segments lead above the root"), "{path}");
        }
    }

    #[test]
    fn the_search_is_bounded_but_fits_a_long_url_that_is_embedded_in_a_path() {
        let embedded = r"/img;w=1//https%253A%252F%252Fa.test%2Fb%5Cc\d%3Bx%253By%25252F%7e".repeat(100);
        assert!(readings(&embedded).is_ok());
        let mixed = "/a/a/a/a/a/a/a/a/a/a/a/a/b%2F..//..;/c\\../d%5C../%2e%2e/e%3B/..%3B/%252e%252e/f%252F..%25252F..";
        assert_eq!(readings(mixed), Err("the path mixes too many escapes, parameters and dot segments"));
    }
}
