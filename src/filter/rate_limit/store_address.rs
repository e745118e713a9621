//! Where the rate limit store is, and how to authenticate to it.

use std::{
    fs,
    path::{Path, PathBuf},
};

use redis::{Client, ClientTlsConfig, ConnectionAddr, ConnectionInfo, TlsCertificates, io::tcp::TcpSettings};

use crate::tls::{CaBundle, KeyPair};

const EXPECTED: &str =
    "expected redis://HOST:PORT, or rediss://HOST:PORT for TLS, with an optional USER:PASSWORD@ and /DATABASE";

/// The files are read again for each connection, so that a Secret can be rotated without a restart.
#[derive(Clone, Default)]
pub struct StoreFiles {
    pub password: Option<PathBuf>,
    pub ca: Option<PathBuf>,
    /// A client certificate and its key.
    pub identity: Option<(PathBuf, PathBuf)>,
}

#[derive(Clone)]
pub struct StoreAddress {
    info: ConnectionInfo,
    files: StoreFiles,
}

impl StoreAddress {
    /// Also checks the files. An error never quotes the URL, which may contain a password.
    pub fn new(url: &str, files: StoreFiles) -> Result<Self, String> {
        let info: ConnectionInfo = url.parse().or(Err(EXPECTED))?;
        match info.addr() {
            ConnectionAddr::TcpTls { insecure: true, .. } => {
                return Err("#insecure is not supported; name the server's CA with --rate-limit-store-ca-file".into());
            }
            ConnectionAddr::TcpTls { .. } => {}
            _ if files.ca.is_some() || files.identity.is_some() => {
                return Err("a CA or a client certificate needs TLS, so the URL must start with rediss://".into());
            }
            _ => {}
        }
        let settings = info.redis_settings();
        match (settings.password(), &files.password) {
            (Some(_), Some(_)) => return Err("the URL has a password, so there cannot be a password file too".into()),
            (None, None) if settings.username().is_some() => return Err("the URL has a user but no password".into()),
            _ => {}
        }
        let address = Self { info: info.set_tcp_settings(TcpSettings::default().set_nodelay(true)), files };
        address.client().map(|_| address)
    }

    /// The host and the port, for logs.
    pub(super) fn server(&self) -> String {
        self.info.addr().to_string()
    }

    pub(super) fn client(&self) -> Result<Client, String> {
        let mut info = self.info.clone();
        if let Some(path) = &self.files.password {
            let text = String::from_utf8(read(path)?).map_err(|_| format!("{} is not UTF-8", path.display()))?;
            let password = text.trim_end_matches(['\r', '\n']);
            if password.is_empty() {
                return Err(format!("{} is empty", path.display()));
            }
            let settings = info.redis_settings().clone().set_password(password);
            info = info.set_redis_settings(settings);
        }
        let client = match info.addr() {
            ConnectionAddr::TcpTls { .. } => Client::build_with_tls(info, self.certificates()?),
            _ => Client::open(info),
        };
        client.map_err(|error| error.to_string())
    }

    fn certificates(&self) -> Result<TlsCertificates, String> {
        let root_cert = |path: &PathBuf| {
            let pem = read(path)?;
            CaBundle::from_pem(&pem).map_err(|why| format!("{}: {why}", path.display()))?;
            Ok::<_, String>(pem)
        };
        let client_tls = |(certificate, key): &(PathBuf, PathBuf)| {
            let (client_cert, client_key) = (read(certificate)?, read(key)?);
            KeyPair::from_pem(&client_cert, &client_key).map_err(|why| format!("the client certificate: {why}"))?;
            Ok::<_, String>(ClientTlsConfig { client_cert, client_key })
        };
        Ok(TlsCertificates {
            root_cert: self.files.ca.as_ref().map(root_cert).transpose()?,
            client_tls: self.files.identity.as_ref().map(client_tls).transpose()?,
        })
    }
}

fn read(path: &Path) -> Result<Vec<u8>, String> {
    fs::read(path).map_err(|error| format!("cannot read {}: {error}", path.display()))
}
