//! The keys that apply to connections, before a request is routed: the client's address, TLS and timeouts.

use std::time::Duration;

use http::HeaderName;

use crate::{
    api::{ListenerTls, TlsVersion},
    compile::ingress::{
        annotations::reader::Reader,
        global_settings::Globals,
        snippet::syntax::{self, Directive, Error},
    },
    filter::ip_filter,
    snapshot::RealIp,
};

pub fn read(reader: &mut Reader<'_>, globals: &mut Globals) {
    globals.proxy_protocol = reader.is_on("use-proxy-protocol");
    globals.clients.real_ip = real_ip(reader, globals.proxy_protocol);
    for key in ["http-snippet", "server-snippet"] {
        read_snippet(reader, key, globals);
    }
    let mut seconds =
        |key| reader.number(key).filter(|seconds| *seconds > 0).map(|seconds| Duration::from_secs(seconds.into()));
    globals.clients.header_timeout = seconds("client-header-timeout");
    globals.clients.idle_timeout = seconds("keep-alive");
    globals.body_timeout = seconds("client-body-timeout");
    globals.upstream_idle_timeout = seconds("upstream-keepalive-timeout");
    globals.tls = Some(tls(reader));
    globals.has_fallback_certificate = !reader.is_on("ssl-reject-handshake");
    globals.staples_ocsp = reader.is_on("enable-ocsp");
}

fn real_ip(reader: &mut Reader<'_>, proxy_protocol: bool) -> Option<RealIp> {
    let (forwarded, address_only) = (reader.is_on("use-forwarded-headers"), reader.is_on("enable-real-ip"));
    let networks = reader.networks(&["proxy-real-ip-cidr"]).unwrap_or_else(|| vec![ipnet::Ipv4Net::default().into()]);
    let header = reader.parsed("forwarded-for-header").unwrap_or(HeaderName::from_static("x-forwarded-for"));
    (forwarded || address_only || proxy_protocol).then(|| RealIp {
        networks,
        address_header: (forwarded || !proxy_protocol).then_some(header),
        trusts_scheme_and_host: forwarded,
    })
}

/// Reads the directives that apply to the listeners. The translation of the snippet reports any syntax error.
fn read_snippet(reader: &mut Reader<'_>, key: &'static str, globals: &mut Globals) {
    let directives = reader.text(key).and_then(|text| syntax::parse(text).ok()).unwrap_or_default();
    let error =
        |directive: &Directive, message| Error { line: directive.line, directive: directive.name.clone(), message };
    let (mut networks, mut header) = (Vec::new(), None);
    for directive in &directives {
        let read = match (&*directive.name, &directive.arguments[..]) {
            ("set_real_ip_from", [network]) => ip_filter::network(network).map(|network| networks.push(network)),
            ("real_ip_header", [name]) if name == "proxy_protocol" => {
                header = Some(None);
                Ok(())
            }
            ("real_ip_header", [name]) => {
                name.parse().map(|name| header = Some(Some(name))).map_err(|_| format!("{name:?} is not a header name"))
            }
            // Brolly always skips the addresses of trusted proxies, as nginx does with `on`.
            ("real_ip_recursive", [_]) => Ok(()),
            ("set_real_ip_from" | "real_ip_header" | "real_ip_recursive", _) => Err("expected one value".into()),
            _ => Ok(()),
        };
        if let Err(message) = read {
            return reader.reject(key, error(directive, message));
        }
    }
    if globals.clients.real_ip.is_none() && !networks.is_empty() {
        let address_header = Some(HeaderName::from_static("x-real-ip"));
        globals.clients.real_ip = Some(RealIp { networks: Vec::new(), address_header, trusts_scheme_and_host: false });
    }
    let Some(real_ip) = &mut globals.clients.real_ip else { return };
    // A server block that lists any network inherits none.
    if key == "server-snippet" && !networks.is_empty() {
        real_ip.networks.clear();
    }
    real_ip.networks.extend(networks);
    real_ip.address_header = header.unwrap_or_else(|| real_ip.address_header.take());
}

fn tls(reader: &mut Reader<'_>) -> ListenerTls {
    let usual = ListenerTls::default();
    let versions = reader.get("ssl-protocols", crate::compile::ingress::annotations::tls_versions);
    let (min_version, max_version) = versions.unwrap_or((TlsVersion::V12, TlsVersion::V13));
    let ciphers = reader.text("ssl-ciphers").unwrap_or_default().split([':', ' ', ',']).filter_map(iana_name);
    ListenerTls {
        min_version,
        max_version,
        cipher_suites: serde_json::from_value(ciphers.collect()).unwrap_or_default(),
        prefer_server_cipher_suites: true,
        session_tickets: reader.is_on("ssl-session-tickets"),
        session_cache_size: if reader.switch("ssl-session-cache") == Some(false) {
            Default::default()
        } else {
            usual.session_cache_size
        },
        ..usual
    }
}

/// From OpenSSL's name of a TLS 1.2 cipher. `None` for one that Brolly does not have, and for a keyword such as `HIGH`.
fn iana_name(openssl: &str) -> Option<String> {
    let (signature, cipher) = openssl.strip_prefix("ECDHE-")?.split_once('-')?;
    let cipher = match cipher {
        "AES128-GCM-SHA256" => "AES_128_GCM_SHA256",
        "AES256-GCM-SHA384" => "AES_256_GCM_SHA384",
        "CHACHA20-POLY1305" => "CHACHA20_POLY1305_SHA256",
        _ => return None,
    };
    ["RSA", "ECDSA"].contains(&signature).then(|| format!("TLS_ECDHE_{signature}_WITH_{cipher}"))
}
