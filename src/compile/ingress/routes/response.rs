//! The filters of one location that act on the response, in the order of nginx's own.

use std::num::NonZero;

use http::uri::PathAndQuery;

use super::{
    Broken, Builder,
    chain::{Entries, ResolvedLocation, Role},
    locations,
};
use crate::{
    api::{Problem, Reason},
    compile::{
        ingress::{
            annotations,
            snippet::{self, Block, ErrorSource, LocationPath, TargetPath},
        },
        shared::compress,
    },
    filter::{
        Branch, Branches, Filter, Interpolation,
        bandwidth_limit::BandwidthLimit,
        body_replace::BodyReplace,
        error_pages::{ErrorPage, ErrorPages, PageSource},
        response_header_rules::{Edit, Rule, When},
        response_rewrite::{Find, Replace, ResponseRewrite},
    },
};

impl Builder<'_, '_> {
    /// Those that act only on what an endpoint has sent.
    pub(super) fn add_endpoint_response_filters(
        &self,
        site: &ResolvedLocation<'_>,
        branches: &[(Branch, &Block)],
        entries: &mut Entries,
    ) {
        entries.add("variables", site.host.server.uses.response.then_some(Filter::KeepResponseHeaders));
        for (branch, block) in branches {
            let rules = block.hidden_headers.clone();
            entries.add_in(
                Branches::only(*branch),
                "proxy_hide_header",
                (!rules.is_empty()).then_some(Filter::ResponseRules(rules)),
            );
        }
        let before_cors = self.rules_before_cors(site);
        entries.add("more_set_headers", (!before_cors.is_empty()).then_some(Filter::ResponseRules(before_cors)));
        for (branch, block) in branches {
            let rewrite = ResponseRewrite {
                locations: block
                    .redirects
                    .clone()
                    .unwrap_or_else(|| default_redirect(site, block).into_iter().collect()),
                cookie_domains: block.cookie_domains.clone().unwrap_or_default(),
                cookie_paths: block.cookie_paths.clone().unwrap_or_default(),
                cookie_flags: block.cookie_flags.clone().unwrap_or_default(),
                absolute_redirects: block.absolute_redirects.unwrap_or(true),
            };
            entries.add_in(
                Branches::only(*branch),
                "proxy_redirect",
                (!rewrite.is_empty()).then(|| Filter::ResponseRewrite(rewrite.into())),
            );
        }
    }

    /// `enable-cors` overrides the CORS headers that a location sets with `more_set_headers` outside an `if`.
    fn rules_before_cors(&self, site: &ResolvedLocation<'_>) -> Vec<Rule> {
        let has_cors = self.source.options.cors.is_some() && site.role == Role::Path;
        let is_for_cors =
            |rule: &&Rule| matches!(&rule.edit, Edit::Set(name, _) if name.as_str().starts_with("access-control-"));
        site.block.more_headers.iter().filter(|rule| has_cors && is_for_cors(rule)).cloned().collect()
    }

    pub(super) fn add_response_filters(
        &mut self,
        site: &ResolvedLocation<'_>,
        branches: &[(Branch, &Block)],
        entries: &mut Entries,
    ) -> Result<(), Broken> {
        // A request that the server's script answers never reaches a location, and gets the server's settings.
        let server = &site.host.server;
        let answers_early = !server.block.script.is_empty() || server.foreign.script.is_some();
        let all =
            Vec::from_iter(branches.iter().copied().chain(answers_early.then_some((Branch::SERVER, &server.block))));
        for (branch, block) in &all {
            let pages = self.error_pages(site, block)?;
            entries.add_in(Branches::only(*branch), "error_page", pages);
        }
        let mut add = |name, filter: &dyn Fn(&Block) -> Option<Filter>| {
            all.iter().for_each(|(branch, block)| entries.add_in(Branches::only(*branch), name, filter(block)));
        };
        let before_cors = self.rules_before_cors(site);
        add("add_header", &|block| header_rules(block, &before_cors));
        add("sub_filter", &body_replace);
        let annotated =
            self.source.options.compress.as_ref().filter(|_| site.role != Role::Snippet).map(compress::compile);
        add("compress", &|block| annotated.clone().or_else(|| block.compression.filter()).map(Filter::Compress));
        add("limit-rate", &|block| {
            let bytes_per_second = NonZero::new(block.bytes_per_second?)?;
            Some(Filter::BandwidthLimit(BandwidthLimit {
                bytes_per_second,
                after: block.limit_rate_after.unwrap_or(0),
            }))
        });
        add("access_log", &|block| self.access_logging(block));
        Ok(())
    }

    fn error_pages(&mut self, site: &ResolvedLocation<'_>, block: &Block) -> Result<Option<Filter>, Problem> {
        let mut pages = Vec::new();
        for snippet::ErrorPage { codes, status, source } in &block.error_pages {
            let source = match source {
                ErrorSource::Url(url) => PageSource::Url(url.clone()),
                ErrorSource::Named(name) => {
                    let path = LocationPath::Named(name.clone());
                    if !site.host.server.block.locations.iter().any(|location| location.path == path) {
                        let message = format_args!(
                            "error_page names the location {name}, which the host's server-snippet does not have"
                        );
                        return Err(Problem::new(
                            Reason::AnnotationRefused,
                            annotations::field("configuration-snippet"),
                            message,
                        ));
                    }
                    PageSource::Route(self.key(site.host.name, &locations::name(&path)))
                }
                ErrorSource::DefaultBackend(own) => {
                    let own = own.as_ref().map(|name| self.plan_own_default_backend(name));
                    let Some(pool) = own.or_else(|| self.source.globals.default_backend.clone()) else { continue };
                    PageSource::Pool(pool, PathAndQuery::from_static("/"))
                }
            };
            pages.push(ErrorPage { codes: codes.clone(), status: *status, source });
        }
        let intercepts = block.intercepts_errors.unwrap_or(false);
        Ok((!pages.is_empty() && site.role != Role::Challenge)
            .then_some(Filter::ErrorPages(ErrorPages { pages, intercepts })))
    }
}

/// `proxy_redirect default`: the URL of `proxy_pass` becomes the location's prefix.
fn default_redirect(site: &ResolvedLocation<'_>, block: &Block) -> Option<Replace> {
    let target = block.proxy_pass.as_ref().filter(|target| !target.origin.is_empty())?;
    let (from, to) = match &target.path {
        TargetPath::Unchanged => ("/", "/"),
        TargetPath::Prefix(path) => (&**path, &*site.prefix),
        TargetPath::Whole(_) => return None,
    };
    Some(Replace {
        find: Find::Prefix(Interpolation::literal(&format!("{}{from}", target.origin))),
        to: Interpolation::literal(to),
    })
}

fn header_rules(block: &Block, already_applied: &[Rule]) -> Option<Filter> {
    let expires = block.expires.clone().map(|time| Rule { when: When::Successful, edit: Edit::Expires(time) });
    let more = block.more_headers.iter().filter(|rule| !already_applied.contains(rule));
    let all = more.cloned().chain(expires).chain(block.added_headers.iter().cloned());
    Some(Vec::from_iter(all.filter(|rule| rule.edit != Edit::Nothing)))
        .filter(|rules| !rules.is_empty())
        .map(Filter::ResponseRules)
}

fn body_replace(block: &Block) -> Option<Filter> {
    let replace = BodyReplace {
        pairs: Some(block.body_replacements.clone()).filter(|pairs| !pairs.is_empty())?,
        once: block.replaces_once.unwrap_or(true),
        types: block.replaced_types.iter().flatten().cloned().chain(["text/html".into()]).collect(),
        keeps_last_modified: block.keeps_last_modified.unwrap_or(false),
    };
    Some(Filter::BodyReplace(replace.into()))
}
