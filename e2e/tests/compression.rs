//! Compression, decoded by curl's libraries.

use crate::{clients::*, harness::*};

#[tokio::test]
async fn curl_decodes_each_encoding_over_both_versions() {
    let server = Server::start("a");
    let (_brolly, https, folder) = secured(&pool("web", "", &[&server]), "filters: [{compress: {}}]").await;
    let page = String::from_iter((0..30_000).map(|line| format!("<li>item {line}</li>\n")));
    std::fs::write(folder.path().join("page"), &page).unwrap();
    let port = https.port();
    let curl =
        format!("curl -sS --noproxy '*' --cacert ca.pem --resolve test:{port}:127.0.0.1 https://test:{port}/manual");
    for version in ["--http1.1", "--http2"] {
        for encoding in ["zstd", "br", "gzip"] {
            let options =
                format!("{version} --compressed -H 'Accept-Encoding: {encoding}' -w '%header{{content-encoding}}'");
            let script = format!("{curl} {options} -o received && cmp page received");
            let backend =
                async { server.next_call().await.stream(&[("content-type", "text/html")]).1.send(page.clone()).await };
            assert_eq!(tokio::join!(shell(&folder, &script), backend).0, encoding);
        }
    }
}
