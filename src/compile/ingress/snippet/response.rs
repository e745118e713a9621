//! The directives that change a response, and those of the headers-more module.

use http::HeaderName;

use super::{Block, ErrorPage, ErrorSource, Handled, Translator, expected, values};
use crate::filter::{
    Interpolation,
    body_replace::MAX_FIND,
    error_pages::PageStatus,
    response_header_rules::{Edit, Expiry, Rule, When},
};

const MAX_BODY_REPLACEMENTS: usize = 64;

impl Translator<'_> {
    pub(super) fn response_directive(&mut self, name: &str, arguments: &[&str], block: &mut Block) -> Handled {
        match (name, arguments) {
            ("add_header", [header, value, flag @ ..]) if matches!(flag, [] | ["always"]) => {
                let (when, value) =
                    (if flag.is_empty() { When::Successful } else { When::Always }, self.header_value(value)?);
                // Even a header that is left out keeps the parent's from being inherited.
                let edit = values::writable_header(header)?.map_or(Edit::Nothing, |header| Edit::Add(header, value));
                block.added_headers.push(Rule { when, edit });
            }
            ("add_header", _) => {
                return Err(expected("a name, a value and an optional always; put quotes around a value with spaces"));
            }
            ("proxy_hide_header" | "grpc_hide_header", _) => {
                let edit = values::writable_header(values::single(arguments)?)?.map_or(Edit::Nothing, Edit::remove);
                block.hidden_headers.push(Rule { when: When::FromEndpoint, edit });
            }
            // Brolly hides no header by itself.
            ("proxy_pass_header" | "grpc_pass_header", [_]) => {}
            ("more_set_headers" | "more_clear_headers", _) => {
                let (when, edits) = self.more_headers(name.contains("clear"), arguments)?;
                block.more_headers.extend(edits.into_iter().map(|edit| Rule { when: when.clone(), edit }));
            }
            ("more_set_input_headers" | "more_clear_input_headers", _) => {
                match self.more_headers(name.contains("clear"), arguments)? {
                    (When::Always, edits) => block.input_headers.extend(edits),
                    _ => return Err("the options -s and -t are not supported for request headers".into()),
                }
            }
            ("expires", _) => {
                let time = arguments.join(" ");
                if !time.contains('$') && Expiry::parse(&time).is_none() {
                    return Err(expected("a time such as 30d or -1, or epoch, max or off"));
                }
                block.expires = Some(self.text(&time)?);
            }
            ("error_page", [codes @ .., page]) if !codes.is_empty() => {
                block.error_pages.push(self.error_page(codes, page)?)
            }
            ("error_page", _) => return Err(expected("statuses, and then a path, a URL or a named location")),
            ("proxy_intercept_errors" | "grpc_intercept_errors", _) => {
                block.intercepts_errors = Some(values::on_or_off(arguments)?)
            }
            ("sub_filter", [find, replacement]) if (1..=MAX_FIND).contains(&find.len()) => {
                if block.body_replacements.len() == MAX_BODY_REPLACEMENTS {
                    return Err(format!("a block may have at most {MAX_BODY_REPLACEMENTS} of these"));
                }
                block.body_replacements.push((self.text(find)?, self.text(replacement)?));
            }
            ("sub_filter", _) => {
                return Err(expected(&format!("a text of at most {MAX_FIND} bytes, and its replacement")));
            }
            ("sub_filter_once", _) => block.replaces_once = Some(values::on_or_off(arguments)?),
            ("sub_filter_last_modified", _) => block.keeps_last_modified = Some(values::on_or_off(arguments)?),
            ("sub_filter_types", _) => {
                block.replaced_types.get_or_insert_default().extend(arguments.iter().map(|it| it.to_ascii_lowercase()))
            }
            ("default_type", _) => {
                block.default_type = Some(values::single(arguments)?.parse().map_err(|_| expected("a media type"))?)
            }
            ("absolute_redirect", _) => block.absolute_redirects = Some(values::on_or_off(arguments)?),
            ("limit_rate", _) => block.bytes_per_second = Some(values::size(values::single(arguments)?)?),
            ("limit_rate_after", _) => block.limit_rate_after = Some(values::size(values::single(arguments)?)?),
            // The log goes to standard output, whichever file is named.
            ("access_log", [file, ..]) => block.logs_access = Some(!["off", "/dev/null"].contains(file)),
            _ => return Ok(false),
        }
        Ok(true)
    }

    /// Reads `[-s STATUSES] [-t TYPES] [-a] [-r] 'Name: value'...`.
    fn more_headers(&self, clears: bool, arguments: &[&str]) -> Result<(When, Vec<Edit>), String> {
        let (mut statuses, mut types, mut lines) = (Vec::new(), Vec::new(), Vec::new());
        let mut edit: fn(HeaderName, Interpolation) -> Edit = Edit::Set;
        let is_separator = |c: char| c == ':' || c.is_ascii_whitespace();
        let mut arguments = arguments.iter();
        while let Some(argument) = arguments.next() {
            let mut list = || {
                arguments.next().map(|list| list.split_whitespace()).ok_or_else(|| expected("a list after the option"))
            };
            match *argument {
                "-s" => {
                    list()?.try_for_each(|code| values::status(code).map(|status| statuses.push(status.as_u16())))?
                }
                "-t" => types.extend(list()?.map(str::to_ascii_lowercase)),
                "-a" => edit = Edit::Add,
                "-r" => edit = Edit::Replace,
                // The colon is optional: a space also ends the name.
                line => lines.push(line.trim_start().split_once(is_separator).unwrap_or((line, ""))),
            }
        }
        let edits = lines.into_iter().map(|(name, value)| match name.strip_suffix('*') {
            Some(start) if clears || value.is_empty() => Ok(Edit::RemoveStartingWith(start.to_ascii_lowercase())),
            _ => {
                let value =
                    self.header_value(if clears { "" } else { value.trim_start_matches(is_separator).trim_end() })?;
                Ok(values::writable_header(name)?.map_or(Edit::Nothing, |name| edit(name, value)))
            }
        });
        let when =
            if statuses.is_empty() && types.is_empty() { When::Always } else { When::Matching { statuses, types } };
        Ok((when, edits.collect::<Result<_, String>>()?))
    }

    fn error_page(&self, codes: &[&str], page: &str) -> Result<ErrorPage, String> {
        let (codes, status) = match codes {
            [codes @ .., "="] => (codes, PageStatus::OfPage),
            [codes @ .., last] if let Some(status) = last.strip_prefix('=') => {
                (codes, PageStatus::Fixed(values::status(status)?))
            }
            _ => (codes, PageStatus::OfError),
        };
        let codes =
            codes.iter().map(|code| values::status(code).map(|status| status.as_u16())).collect::<Result<_, _>>()?;
        let source =
            if page.starts_with('@') { ErrorSource::Named(page.into()) } else { ErrorSource::Url(self.text(page)?) };
        Ok(ErrorPage { codes, status, source })
    }
}
