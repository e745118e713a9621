//! From a route to a response: pools, load balancing, health, connections, failover, retries and hedging.
//!
//! Each folder uses only those below it in this table.
//!
//! | folder | job |
//! |---|---|
//! | `forward` | takes one request to a response, with failover, retries and hedging |
//! | `pool` | a pool's members, and the load balancer that picks one |
//! | `endpoint` | one endpoint's live state, which all workers share and which outlasts snapshots |
//! | `connection` | dialling, HTTP/1, HTTP/2 and connection reuse |
//! | `health` | the state machines of health checks, circuit breakers and outlier detection, without I/O |
//! | `config` | a pool as `compile` produces it |

pub mod config;
mod connection;
mod endpoint;
mod forward;
mod health;
mod pool;

pub use config::{Address, Connector};
pub use connection::{Http1Options, ntlm_pinning::ConnectionAuth};
pub use endpoint::supervisor::{Supervisor, Task};
pub use forward::{
    Downstream, UpstreamRequest, WorkerState,
    callout::{Callout, OwnedPool},
    forward,
    response_body::{ResponseBody, Tunnel},
    stream::{StreamEndpoint, StreamFailover},
};
pub use health::{circuit_breaker::CircuitState, health_check::State, outlier};
pub use pool::{
    Member, Pool,
    protocol_check::{Check, ProtocolFault},
};
