//! The keys that apply to connections, before a request is routed: the client's address, TLS and timeouts.

use std::time::Duration;

use http::HeaderName;

use crate::{
    api::{ListenerTls, TlsVersion},
    compile::ingress::{annotations::reader::Reader, globals::Globals},
    snapshot::RealIp,
};

pub fn read(reader: &mut Reader<'_>, globals: &mut Globals) {
    globals.proxy_protocol = reader.is_on("use-proxy-protocol");
    globals.clients.real_ip = real_ip(reader, globals.proxy_protocol);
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
