//! The dashboard's files. They are served as they are written, so building Brolly needs no Node.

use std::sync::Arc;

use axum::{Router, routing::get};
use http::header;

use super::Admin;

macro_rules! files {
    ($($name:literal),* $(,)?) => { [$(($name, include_str!($name))),*] };
}

const FILES: &[(&str, &str)] = &files![
    "index.html",
    "docs.html",
    "icon.svg",
    "style.css",
    "api.js",
    "app.js",
    "attention.js",
    "audit.js",
    "chart.js",
    "detail.js",
    "docs.js",
    "dom.js",
    "editor.js",
    "format.js",
    "graph.js",
    "list.js",
    "live.js",
    "login.js",
    "overview.js",
    "replicas.js",
    "requests.js",
    "tester.js",
    "theme.js",
    "widgets.js",
];

pub fn router() -> Router<Arc<Admin>> {
    FILES.iter().fold(Router::new(), |router, &(name, content)| {
        let (path, format) = match name {
            "index.html" => ("/".into(), "text/html"),
            "docs.html" => ("/api/docs".into(), "text/html"),
            "icon.svg" => (format!("/assets/{name}"), "image/svg+xml"),
            "style.css" => (format!("/assets/{name}"), "text/css"),
            _ => (format!("/assets/{name}"), "text/javascript"),
        };
        router.route(&path, get(([(header::CONTENT_TYPE, format!("{format}; charset=utf-8"))], content)))
    })
}
