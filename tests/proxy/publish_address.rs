//! The values of `--publish-address`. The cluster tests check the status that it writes.

use crate::harness::*;

#[tokio::test]
async fn an_address_that_the_api_server_would_reject_is_a_usage_error() {
    for address in ["https://lb.example.com", "lb.example.com:443", "192.0.2.300", "10.0.0.0/8", "a..b", "a_b", "a,"] {
        let (code, output) = command(&["run", "--from", "absent", "--publish-address", address]);
        assert!(code == 2 && output.contains("expected an IP address or a DNS name"), "{address}: {output}");
    }
    let (code, output) = command(&["run", "--from", "absent", "--take-over", "nginx"]);
    assert!(code == 2 && output.contains("--publish-address"), "{output}");
    Brolly::with_flags("", &["--publish-address=192.0.2.1, 2001:db8::1,LB.example.com.", "--take-over=nginx"]).await;
}
