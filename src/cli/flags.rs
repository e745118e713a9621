//! The flags of `brolly run`, and those that `brolly explain` shares with it.

use std::{net::SocketAddr, path::PathBuf, str::FromStr, time::Duration};

use clap::{Parser, ValueEnum, builder::BoolishValueParser, value_parser};
use ipnet::IpNet;
use tracing::level_filters::LevelFilter;

use crate::{
    api,
    api::{ObjectName, duration, quantity},
    compile,
    filter::ip_filter,
    object_key::Key,
    report::PublishedAddress,
    routing::{HostOwner, HostOwners},
    snapshot::ListenAddress,
};

#[derive(Parser)]
#[command(group(clap::ArgGroup::new("publish").args(["publish_service", "publish_address"]).multiple(true)))]
pub struct Run {
    /// Address for HTTP, or off
    #[arg(long, env = "BROLLY_HTTP", value_name = "ADDR", default_value = ":8080")]
    pub http: OrOff<ListenAddress>,
    /// Address for HTTPS, or off
    #[arg(long, env = "BROLLY_HTTPS", value_name = "ADDR", default_value = ":8443")]
    pub https: OrOff<ListenAddress>,
    /// Address for /metrics, /healthz and /readyz, or off
    #[arg(long, env = "BROLLY_METRICS", value_name = "ADDR", default_value = ":9090")]
    pub metrics: OrOff<ListenAddress>,
    /// Address for the dashboard and the JSON API, or off. With --from it must be a loopback address
    #[arg(long, env = "BROLLY_ADMIN", value_name = "ADDR", default_value = "127.0.0.1:9091")]
    pub admin: OrOff<ListenAddress>,
    /// Host names that the admin port accepts, in addition to localhost and IP addresses
    #[arg(long, env = "BROLLY_ADMIN_HOST", value_name = "NAME", value_delimiter = ',')]
    pub admin_host: Vec<api::ServerName>,
    /// Number of worker threads [default: the CPU limit, or the number of CPUs]
    #[arg(long, env = "BROLLY_WORKERS", value_name = "N", value_parser = value_parser!(u16).range(1..=1024))]
    pub workers: Option<u16>,
    /// Format of the access log, which goes to standard output
    #[arg(long, env = "BROLLY_ACCESS_LOG", value_name = "FORMAT", default_value = "json")]
    pub access_log: AccessLog,
    /// Log level: off, error, warn, info, debug or trace
    #[arg(long, env = "BROLLY_LOG_LEVEL", value_name = "LEVEL", default_value = "info")]
    pub log_level: LevelFilter,
    /// Add an address label to the upstream and probe metrics
    #[arg(long, env = "BROLLY_ENDPOINT_METRICS", value_parser = BoolishValueParser::new())]
    pub endpoint_metrics: bool,
    /// Write the process id to this file, and remove it on exit
    #[arg(long, env = "BROLLY_PID_FILE", value_name = "PATH")]
    pub pid_file: Option<PathBuf>,

    /// Maximum size of a request's headers, from 1Ki to 1Mi
    #[arg(long, env = "BROLLY_MAX_HEADER_SIZE", value_name = "SIZE", default_value = "64Ki", value_parser = header_size, help_heading = "Clients")]
    pub max_header_size: usize,
    /// Time limit for receiving a request's headers, from the first byte
    #[arg(long, env = "BROLLY_HEADER_TIMEOUT", value_name = "TIME", default_value = "10s", value_parser = positive, help_heading = "Clients")]
    pub header_timeout: Duration,
    /// How long an idle client connection stays open
    #[arg(long, env = "BROLLY_IDLE_TIMEOUT", value_name = "TIME", default_value = "620s", value_parser = positive, help_heading = "Clients")]
    pub idle_timeout: Duration,
    /// Close the connection if the client reads none of the response for this long
    #[arg(long, env = "BROLLY_SEND_TIMEOUT", value_name = "TIME", default_value = "60s", value_parser = positive, help_heading = "Clients")]
    pub send_timeout: Duration,
    /// Maximum number of client connections [default: 65536, or less if the open files limit is low]
    #[arg(long, env = "BROLLY_MAX_CONNECTIONS", value_name = "N", value_parser = value_parser!(u32).range(1..), help_heading = "Clients")]
    pub max_connections: Option<u32>,
    /// Networks whose X-Forwarded-* and PROXY protocol headers are trusted
    #[arg(long, env = "BROLLY_TRUSTED_PROXIES", value_name = "CIDR", value_delimiter = ',', value_parser = network, help_heading = "Clients")]
    pub trusted_proxies: Vec<IpNet>,

    /// How long to keep accepting connections after SIGTERM [default: 5s in a cluster, 0s with --from]
    #[arg(long, env = "BROLLY_DRAIN_DELAY", value_name = "TIME", value_parser = duration::parse, help_heading = "Shutdown")]
    pub drain_delay: Option<Duration>,
    /// How long open requests and connections may take to finish after the drain delay
    #[arg(long, env = "BROLLY_DRAIN_TIMEOUT", value_name = "TIME", default_value = "30s", value_parser = duration::parse, help_heading = "Shutdown")]
    pub drain_timeout: Duration,

    /// Name of the leader election Lease in Brolly's namespace [default: brolly-leader-CLASS]
    #[arg(long, env = "BROLLY_LEASE_NAME", value_name = "NAME", help_heading = "Cluster")]
    pub lease_name: Option<ObjectName>,

    /// The Service whose address is written to the status of Ingresses
    #[arg(long, env = "BROLLY_PUBLISH_SERVICE", value_name = "NAMESPACE/NAME", value_parser = object_key, help_heading = "Cluster")]
    pub publish_service: Option<Key>,

    /// IP addresses or DNS names to write to the status of Ingresses, instead of the address of --publish-service
    #[arg(
        long,
        env = "BROLLY_PUBLISH_ADDRESS",
        value_name = "ADDRESS",
        value_delimiter = ',',
        help_heading = "Cluster"
    )]
    pub publish_address: Vec<PublishedAddress>,

    /// Also write the address to Ingresses of these classes, which belong to another controller
    #[arg(
        long,
        env = "BROLLY_TAKE_OVER",
        value_name = "CLASS",
        value_delimiter = ',',
        requires = "publish",
        help_heading = "Cluster"
    )]
    pub take_over: Vec<ObjectName>,

    #[command(flatten)]
    pub http_versions: super::http_flags::HttpFlags,
    #[command(flatten)]
    pub compression: super::compress_flags::CompressFlags,
    #[command(flatten)]
    pub memory: super::memory_limit::MemoryFlags,
    #[command(flatten)]
    pub locality: super::locality::LocalityFlags,
    #[command(flatten)]
    pub tracing: super::tracing_flags::TracingFlags,
    #[command(flatten)]
    pub scope: Scope,
    #[command(flatten)]
    pub gateway_services: super::gateway_service_flags::GatewayServiceFlags,
    #[command(flatten)]
    pub streams: super::stream_flags::StreamFlags,
    #[command(flatten)]
    pub replication: super::replication::ReplicationFlags,
    #[command(flatten)]
    pub fleet: super::fleet_flags::FleetFlags,
    #[command(flatten)]
    pub observability: super::observability::Flags,
    /// True for `brolly demo`, whose backends run in this process, so it cannot be hot restarted.
    #[arg(skip)]
    pub is_demo: bool,
}

/// The flags that select objects and restrict what they may do.
#[derive(clap::Args)]
pub struct Scope {
    /// Read manifests from this file or folder instead of a cluster
    #[arg(long, env = "BROLLY_FROM", value_name = "PATH")]
    pub from: Option<PathBuf>,
    /// Allow loopback, link-local and unix upstreams [default: false in a cluster, true with --from]
    #[arg(long, env = "BROLLY_ALLOW_LOCAL_UPSTREAMS", value_name = "BOOL", help_heading = "Upstreams")]
    #[arg(num_args = 0..=1, default_missing_value = "true", value_parser = BoolishValueParser::new())]
    pub allow_local_upstreams: Option<bool>,
    /// The only hosts that users may write in Backends, ExternalName Services, auth URLs and the like: networks such
    /// as 10.0.0.0/8, names, and *.example.com [default: any]
    #[arg(
        long,
        env = "BROLLY_ALLOWED_UPSTREAMS",
        value_name = "HOSTS",
        value_delimiter = ',',
        help_heading = "Upstreams"
    )]
    pub allowed_upstreams: Vec<compile::AllowedUpstream>,
    /// Eject an endpoint that fails or is slow while the others of its Service do well. A Pool or an Ingress can override this
    #[arg(
        long,
        env = "BROLLY_OUTLIER_DETECTION",
        value_name = "BOOL",
        default_value = "true",
        help_heading = "Upstreams"
    )]
    #[arg(action = clap::ArgAction::Set, num_args = 0..=1, default_missing_value = "true", value_parser = BoolishValueParser::new())]
    outlier_detection: bool,
    /// DNS server for host names in URLs [default: the system resolver]
    #[arg(long, env = "BROLLY_NAMESERVER", value_name = "IP:PORT", help_heading = "Upstreams")]
    pub nameserver: Option<SocketAddr>,

    /// The ingress classes to serve
    #[arg(long, env = "BROLLY_INGRESS_CLASS", value_name = "CLASS", value_delimiter = ',', default_value = api::DEFAULT_CLASS, help_heading = "Cluster")]
    ingress_class: Vec<ObjectName>,
    /// Treat Ingresses without a class as having this class [default: the default IngressClass]
    #[arg(long, env = "BROLLY_CLASSLESS_INGRESSES", value_name = "CLASS", help_heading = "Cluster")]
    classless_ingresses: Option<ObjectName>,
    /// The namespaces to serve [default: all]
    #[arg(long, env = "BROLLY_NAMESPACES", value_name = "NAME", value_delimiter = ',', help_heading = "Cluster")]
    pub namespaces: Vec<ObjectName>,
    /// Allow only this namespace to serve this host. The host may contain wildcards
    #[arg(
        long,
        env = "BROLLY_HOST_OWNER",
        value_name = "HOST=NAMESPACE",
        value_delimiter = ',',
        help_heading = "Cluster"
    )]
    host_owner: Vec<HostOwner>,
    #[command(flatten)]
    pub nginx: super::nginx_flags::NginxFlags,
    #[command(flatten)]
    gateway: super::gateway_flags::GatewayFlags,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum AccessLog {
    Json,
    Off,
}

#[derive(Clone)]
pub struct OrOff<T>(pub Option<T>);

impl<T: FromStr> FromStr for OrOff<T> {
    type Err = T::Err;

    fn from_str(text: &str) -> Result<Self, T::Err> {
        (text != "off").then(|| text.parse()).transpose().map(Self)
    }
}

pub fn positive(text: &str) -> Result<Duration, String> {
    Some(duration::parse(text)?).filter(|time| !time.is_zero()).ok_or_else(|| "must be longer than 0s".into())
}

fn header_size(text: &str) -> Result<usize, String> {
    Some(quantity::parse(text)? as usize)
        .filter(|size| (1 << 10..=1 << 20).contains(size))
        .ok_or_else(|| "must be from 1Ki to 1Mi".into())
}

pub fn object_key(text: &str) -> Result<Key, String> {
    let (namespace, name) = text.split_once('/').ok_or("expected NAMESPACE/NAME, such as brolly/brolly")?;
    Ok(Key::new(&namespace.parse::<ObjectName>()?, &name.parse::<ObjectName>()?))
}

pub(super) fn network(text: &str) -> Result<IpNet, String> {
    ip_filter::network(text.trim()).map_err(|why| format!("{why}; for example, 10.0.0.0/8"))
}

impl Run {
    /// Checks combinations of flags, and returns the first error.
    pub fn conflict(&self) -> Option<String> {
        match (&self.metrics.0, &self.admin.0) {
            (Some(ListenAddress::Unix(_)), _) | (_, Some(ListenAddress::Unix(_))) => {
                Some("--metrics and --admin take TCP addresses".into())
            }
            (_, Some(ListenAddress::One(address))) if address.ip().is_loopback() => None,
            (_, Some(_)) if self.scope.from.is_some() => {
                Some("with --from there is no login, so --admin must be on loopback".into())
            }
            _ => None,
        }
        .or_else(|| self.observability.location().err().map(|why| format!("--analytics: {why}")))
        .or_else(|| self.tracing.endpoint().err().map(|why| format!("--otlp-endpoint: {why}")))
        .or_else(|| self.replication.rate_limits.store().err())
    }
}

impl Scope {
    pub fn classes(&self) -> Vec<String> {
        distinct(&self.ingress_class)
    }

    pub fn settings(&self) -> compile::Settings {
        let settings = self.nginx.apply(compile::Settings {
            classes: Some(self.classes()),
            classless: self.classless_ingresses.as_deref().map(Into::into),
            namespaces: distinct(&self.namespaces),
            allow_local_upstreams: self.allow_local_upstreams.unwrap_or(self.from.is_some()),
            allowed_upstreams: compile::AllowedUpstreams(self.allowed_upstreams.clone()),
            owners: HostOwners::new(&self.host_owner),
            no_outlier_detection: !self.outlier_detection,
            ..Default::default()
        });
        self.gateway.apply(settings, self.from.is_none())
    }
}

pub fn distinct(names: &[ObjectName]) -> Vec<String> {
    std::collections::BTreeSet::from_iter(names.iter().map(|name| name.to_string())).into_iter().collect()
}
