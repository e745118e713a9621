//! Compiles a Listener.

use std::sync::Arc;

use crate::{
    api::{BUILT_IN_LISTENERS, ListenerSpec, ListenerTls, Problem, Scheme},
    compile::shared::{
        lookup::{Lookup, Reads},
        pool_policy::parse,
        tls,
    },
    expr,
    snapshot::ListenerConfig,
    source::{Content, Object},
};

pub struct Summary {
    pub problems: Vec<Problem>,
    pub valid: bool,
    pub reads: Reads,
}

/// The configuration of the `--http` or `--https` listener when no Listener object has its name.
pub fn built_in(name: &str) -> ListenerConfig {
    let acceptor = || tls::acceptor(&ListenerTls::default(), None).ok().map(Arc::new);
    ListenerConfig {
        tls: (ListenerSpec::usual_protocol(name) == Scheme::Https).then(acceptor).flatten(),
        ..Default::default()
    }
}

pub fn compile(object: &Object, mut lookup: Lookup<'_>) -> (Summary, Option<ListenerConfig>) {
    let name = object.id.key.name();
    let config = lookup.tolerate(|lookup| {
        let Content::Listener(spec) = &object.content else { return Err(object.decode_error()) };
        let socket = minimal(name, spec).map_err(|problem| object.problem().cloned().unwrap_or(problem))?;
        let complete = lookup
            .tolerate(|lookup| object.problem().cloned().map_or_else(|| complete(socket.clone(), spec, lookup), Err));
        Ok(complete.unwrap_or(ListenerConfig { broken: true, ..socket }))
    });
    // An invalid Listener named http or https keeps the port open but fails closed, because the object may have
    // restricted access.
    let config = config
        .or_else(|| BUILT_IN_LISTENERS.contains(&name).then(|| ListenerConfig { broken: true, ..built_in(name) }));
    let valid = config.as_ref().is_some_and(|config| !config.broken);
    (Summary { problems: lookup.problems, valid, reads: lookup.reads }, config)
}

/// The minimum that is needed to accept a client and send it an error: the address, PROXY protocol and TLS.
fn minimal(name: &str, spec: &ListenerSpec) -> Result<ListenerConfig, Problem> {
    let address = match &spec.address {
        Some(address) => Some(parse(
            &address.replacen("localhost:", "127.0.0.1:", usize::from(!address.starts_with("unix"))),
            "spec.address",
        )?),
        None if BUILT_IN_LISTENERS.contains(&name) => None,
        None => {
            return Err(Problem::invalid("spec.address", "is required, except of the Listeners named http and https"));
        }
    };
    let tls = built_in("https").tls.filter(|_| spec.protocol(name) == Scheme::Https);
    Ok(ListenerConfig { address, proxy_protocol: spec.proxy_protocol, tls, http3: spec.http3, ..Default::default() })
}

fn complete(
    mut config: ListenerConfig,
    spec: &ListenerSpec,
    lookup: &mut Lookup<'_>,
) -> Result<ListenerConfig, Problem> {
    config.scope =
        spec.scope.as_deref().map(expr::parse).transpose().map_err(|error| Problem::invalid("spec.scope", error))?;
    if let Some(own) = &spec.tls {
        apply_tls(&mut config, own, lookup)?;
    }
    if spec.http3 == Some(true) && !config.allows_http3() {
        return Err(Problem::invalid(
            "spec.http3",
            "needs the protocol HTTPS with TLS 1.3, and an address with a port",
        ));
    }
    Ok(config)
}

fn apply_tls(config: &mut ListenerConfig, own: &ListenerTls, lookup: &mut Lookup<'_>) -> Result<(), Problem> {
    if config.tls.is_none() {
        return Err(Problem::invalid("spec.tls", "needs the protocol HTTPS"));
    }
    let client_ca =
        own.client_ca_secret.as_ref().map(|secret| tls::client_ca(&secret.key(), "spec.tls.clientCaSecret", lookup));
    config.tls = Some(Arc::new(tls::acceptor(own, client_ca.transpose()?)?));
    config.default_certificate = own
        .default_secret
        .as_ref()
        .and_then(|secret| lookup.tolerate(|lookup| lookup.key_pair(&secret.key(), "spec.tls.defaultSecret")));
    Ok(())
}
