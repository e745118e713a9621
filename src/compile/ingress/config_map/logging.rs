//! The keys for the access log.

use std::{cell::RefCell, sync::Arc};

use crate::{
    compile::ingress::{annotations::reader::Reader, global_settings::Globals, snippet::syntax},
    filter::{
        Interpolation,
        access_log::{Escape, LogFormat},
    },
};

pub const FORMAT: &str = "log-format-upstream";

/// Returns a note if the format has variables that Brolly lacks. Those are logged as empty.
pub fn read(reader: &mut Reader<'_>, globals: &mut Globals) -> Option<String> {
    if reader.is_on("disable-access-log") || reader.is_on("disable-http-access-log") {
        globals.http.logs_access = Some(false);
    }
    globals.logging.skipped =
        reader.list("skip-access-log-urls", |url| Ok::<_, String>(url.to_owned())).unwrap_or_default().into();
    let escape = match (reader.is_on("log-format-escape-none"), reader.is_on("log-format-escape-json")) {
        (true, _) => Escape::None,
        (_, true) => Escape::Json,
        _ => Escape::Default,
    };
    // ingress-nginx puts the value between single quotes, so it may itself be several quoted strings.
    let line = reader.get(FORMAT, |text| {
        syntax::words(&format!("'{text}'"))?.concat().replace(['\r', '\n'], " ").parse::<Interpolation>()
    })?;
    let unknown = RefCell::new(Vec::new());
    let line = line.require_defined(|name| {
        unknown.borrow_mut().extend((!globals.variables.contains(name)).then(|| format!("${name}")));
        true
    });
    globals.logging.format = line.ok().map(|line| Arc::new(LogFormat { line, escape }));
    Some(unknown.into_inner().join(", "))
        .filter(|list| !list.is_empty())
        .map(|list| format!("Brolly logs these variables as empty: {list}"))
}
