//! The filters that an Ingress's annotations come to.

use std::collections::HashMap;

use http::{HeaderName, StatusCode, header};
use regex::bytes::Regex;

use super::{ParsedIngress, annotations, annotations::ExternalAuth, rules::Rule};
use crate::{
    api::Problem,
    compile::shared::{
        lookup::{Lookup, bad_secret},
        pool,
    },
    filter::{
        Entry, Filter, Interpolation, LazyState,
        basic_auth::{BasicAuth, Users},
        forward_auth::ForwardAuth,
        mirror::Mirror,
        redirect::{Location, Redirect},
    },
};

/// Makes the filters of one Ingress's paths, which share whatever has state.
pub struct Filters<'a> {
    source: &'a ParsedIngress<'a>,
    basic_auth: Result<Option<BasicAuth>, Problem>,
    /// By the origin that is asked.
    external_auth: HashMap<String, ForwardAuth>,
    mirror: Option<Mirror>,
}

impl<'a> Filters<'a> {
    pub fn new(source: &'a ParsedIngress<'a>, lookup: &mut Lookup<'_>) -> Self {
        let mirror = source.options.mirror.as_ref().map(|mirror| Mirror {
            pool: source.part("mirror"),
            percent: 100,
            room: LazyState::default(),
            target: mirror.url.target.clone(),
            host: mirror.host.clone(),
            with_body: mirror.with_body,
        });
        let basic_auth = source.options.basic_auth.as_ref().map(|auth| basic_auth(source, auth, lookup)).transpose();
        Self { source, basic_auth, external_auth: HashMap::new(), mirror }
    }

    pub fn of(
        &mut self,
        rule: &Rule<'_>,
        regex: Option<&Regex>,
        lookup: &mut Lookup<'_>,
    ) -> Result<Vec<Entry>, Problem> {
        let options = &self.source.options;
        if rule.is_challenge() {
            return Ok(options.limits.clone());
        }
        let fill =
            |name, value: &Option<Interpolation>| Some(Filter::FillHeader(name, value.as_ref()?.with_groups(regex)));
        // ingress-nginx rewrites nothing where the target is the path itself, as it often is for a path of /.
        let rewrite = options.rewrite.as_ref().filter(|(written, _)| rule.path.is_some() && written != rule.text());
        let rewrite = rewrite.map(|(written, to)| {
            match ["http://", "https://", "$scheme"].iter().any(|start| written.starts_with(start)) {
                true => redirect(StatusCode::FOUND, to.with_groups(regex)),
                false => Filter::Retarget(to.with_groups(regex)),
            }
        });
        let external_auth = options.external_auth.as_ref().map(|auth| self.external_auth(auth, rule.host, lookup));
        let rest = [
            ("enable-cors", options.cors.clone().map(|cors| Filter::Cors(cors.into()))),
            ("redirect", options.redirect.as_ref().map(|(status, to)| redirect(*status, to.with_groups(regex)))),
            ("auth-type", self.basic_auth.clone()?.map(Filter::BasicAuth)),
            ("auth-url", external_auth.transpose()?),
            ("mirror-target", self.mirror.clone().map(Filter::Mirror)),
            ("upstream-hash-by", options.balancing.hash_by.clone().map(Filter::HashBy)),
            ("upstream-vhost", fill(header::HOST, &options.host)),
            ("x-forwarded-prefix", fill(HeaderName::from_static("x-forwarded-prefix"), &options.prefix)),
            ("rewrite-target", rewrite),
        ];
        let rest = rest.into_iter().filter_map(|(name, filter)| Some(Entry::permanent(name, filter?)));
        Ok(options.limits.iter().cloned().chain(rest).collect())
    }

    fn external_auth(&mut self, auth: &ExternalAuth, host: &str, lookup: &mut Lookup<'_>) -> Result<Filter, Problem> {
        let field = annotations::field("auth-url");
        let origin = auth.url.origin(host).map_err(|why| Problem::invalid(&field, why))?;
        if !self.external_auth.contains_key(&origin) {
            lookup.resolving = false;
            let filter = ForwardAuth {
                service: pool::callout(self.source.key(), &origin, &field, lookup)?,
                copied: auth.copied.clone(),
                method: auth.method.clone(),
                target: auth.url.target.clone(),
                sign_in: auth.sign_in.clone(),
                pool: LazyState::default(),
            };
            self.external_auth.insert(origin.clone(), filter);
        }
        Ok(Filter::ForwardAuth(self.external_auth[&origin].clone().into()))
    }
}

pub fn redirect(status: StatusCode, to: Interpolation) -> Filter {
    Filter::Redirect(Redirect { status, to: Location::Interpolated(to) })
}

fn basic_auth(
    source: &ParsedIngress<'_>,
    auth: &annotations::BasicAuth,
    lookup: &mut Lookup<'_>,
) -> Result<BasicAuth, Problem> {
    let (key, field) = (source.key().sibling(&auth.secret), annotations::field("auth-secret"));
    let secret = lookup.secret(&key, &field)?;
    let file = match auth.is_map {
        true => Ok(secret.entries().flat_map(|(user, hash)| [user.as_bytes(), b":", hash, b"\n"].concat()).collect()),
        false => secret.get("auth").map(<[u8]>::to_vec).ok_or("it has no key auth".to_owned()),
    };
    let users = file.and_then(|file| Users::parse(&file)).map_err(|why| bad_secret(&key, &field, why))?;
    Ok(BasicAuth::new(users, &auth.realm))
}
