//! The directives that need no translation, and the reasons for refusing those that have none.

/// They tune buffers, connections, caches, logging or details of compression, and change neither who gets a response nor what it says.
const WITHOUT_EFFECT: &str = "aio aio_write auth_delay charset charset_types chunked_transfer_encoding \
    client_body_buffer_size client_body_in_file_only client_body_in_single_buffer client_body_temp_path \
    client_body_timeout client_header_buffer_size client_header_timeout connection_pool_size directio \
    directio_alignment error_log etag grpc_buffer_size grpc_ignore_headers grpc_socket_keepalive grpc_ssl_ciphers \
    grpc_ssl_server_name grpc_ssl_session_reuse grpc_ssl_verify_depth gunzip gunzip_buffers http2 http3 \
    if_modified_since ignore_invalid_headers large_client_header_buffers limit_conn_log_level limit_req_log_level \
    log_format log_not_found log_subrequest max_ranges msie_padding msie_refresh open_log_file_cache output_buffers \
    override_charset port_in_redirect postpone_output proxy_buffer_size proxy_buffering proxy_buffers \
    proxy_busy_buffers_size proxy_force_ranges proxy_headers_hash_bucket_size proxy_headers_hash_max_size \
    proxy_http_version proxy_ignore_client_abort proxy_ignore_headers proxy_limit_rate proxy_max_temp_file_size \
    proxy_no_cache proxy_send_lowat proxy_socket_keepalive proxy_ssl_ciphers proxy_ssl_server_name \
    proxy_ssl_session_reuse proxy_ssl_verify_depth proxy_temp_file_write_size proxy_temp_path read_ahead \
    recursive_error_pages request_pool_size reset_timedout_connection resolver resolver_timeout rewrite_log \
    send_lowat send_timeout sendfile sendfile_max_chunk server_name_in_redirect server_tokens source_charset \
    ssl_buffer_size ssl_ciphers ssl_dhparam ssl_early_data ssl_ecdh_curve ssl_prefer_server_ciphers ssl_stapling \
    ssl_stapling_verify ssl_verify_depth subrequest_output_buffer_size tcp_nodelay tcp_nopush underscores_in_headers \
    uninitialized_variable_warn";

const PREFIXES_WITHOUT_EFFECT: &str = "brotli datadog_ gzip http2_ http3_ keepalive_ lingering_ map_hash_ \
    open_file_cache opentelemetry opentracing otel_ proxy_cache quic_ server_names_hash_ ssl_session_ types_hash_ \
    variables_hash_";

const WITH_FILES: &str = "alias auth_basic_user_file autoindex include index proxy_ssl_certificate \
    proxy_ssl_certificate_key proxy_ssl_trusted_certificate proxy_store root ssl_certificate ssl_certificate_key \
    ssl_client_certificate ssl_crl ssl_trusted_certificate try_files";

/// The settings of modules that act only through a directive that Brolly refuses, such as `fastcgi_pass`.
const PREFIXES_OF_UNUSED_MODULES: &str = "fastcgi_ lua_ memcached_ scgi_ uwsgi_";

/// `off` is nginx's default for these, and is what Brolly does.
const OFF_BY_DEFAULT: &str =
    "autoindex limit_conn_dry_run limit_req_dry_run mirror proxy_store ssi ssl_reject_handshake";

pub fn has_no_effect(name: &str, arguments: &[&str]) -> bool {
    WITHOUT_EFFECT.split(' ').any(|known| known == name)
        || (arguments == ["off"] && OFF_BY_DEFAULT.split(' ').any(|known| known == name))
        || (name, arguments) == ("merge_slashes", &["on"])
        || (PREFIXES_OF_UNUSED_MODULES.split(' ').any(|start| name.starts_with(start)) && !name.ends_with("_pass"))
        || PREFIXES_WITHOUT_EFFECT.split(' ').any(|start| name.starts_with(start))
}

pub fn why_unsupported(name: &str) -> &'static str {
    match name {
        _ if name.contains("lua") => "Brolly cannot run Lua",
        _ if name.starts_with("modsecurity") => "Brolly has no web application firewall",
        _ if WITH_FILES.split(' ').any(|known| known == name) => "a snippet cannot read or write files",
        "server" => "a server on port 80 or 443 is not supported; write an Ingress or a Route for it",
        "set_real_ip_from" | "real_ip_header" | "real_ip_recursive" => {
            "a snippet cannot choose the client's address; use --trusted-proxies, or enable-real-ip in the ConfigMap"
        }
        _ => "Brolly does not support this directive",
    }
}
