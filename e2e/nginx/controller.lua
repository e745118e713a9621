-- Stands in for the Lua of ingress-nginx: it picks endpoints, redirects to HTTPS and adds HSTS, in the same phases.

local balancer = require("ngx.balancer")

local controller = {
  -- The keys of the ConfigMap whose values are one word.
  keys = {},
}
local endpoints, turn = {}, 0

function controller.add_endpoint(upstream, address, port)
  endpoints[upstream] = endpoints[upstream] or {}
  table.insert(endpoints[upstream], { address, port })
end

function controller.balance()
  local all = ngx.ctx.endpoints or endpoints[ngx.var.proxy_upstream_name]
  turn = turn + 1
  balancer.set_more_tries(1)
  assert(balancer.set_current_peer(unpack(all[turn % #all + 1])))
end

-- The value of X-Forwarded-NAME, if the ConfigMap says to trust it.
local function forwarded(name)
  return controller.keys["use-forwarded-headers"] == "true" and ngx.var["http_x_forwarded_" .. name] or nil
end

local function without_final_slash(text)
  return (text:gsub("/$", ""))
end

-- Runs after the location's own `set`, `if`, `rewrite` and `return`.
function controller.rewrite(needs_https, keeps_slash)
  local var = ngx.var
  var.pass_access_scheme = forwarded("proto") or var.scheme
  var.pass_server_port = forwarded("port") or var.pass_server_port
  var.pass_port = var.pass_server_port
  var.best_http_host = (forwarded("host") or var.http_host):match("[^,]*")
  if needs_https and var.pass_access_scheme == "http" then
    local target = keeps_slash and var.request_uri or without_final_slash(var.request_uri)
    local status = tonumber(controller.keys["http-redirect-code"] or 308)
    return ngx.redirect("https://" .. var.best_http_host:match("[^:]*") .. target, status)
  end
  -- Kept, because a request to an auth service may change the variable.
  ngx.ctx.endpoints = endpoints[var.proxy_upstream_name]
  if not ngx.ctx.endpoints then
    return ngx.exit(503)
  end
end

function controller.add_hsts()
  local keys = controller.keys
  if keys["hsts"] ~= "false" and ngx.var.scheme == "https" then
    ngx.header["Strict-Transport-Security"] = "max-age=" .. (keys["hsts-max-age"] or 31536000)
      .. (keys["hsts-include-subdomains"] == "false" and "" or "; includeSubDomains")
      .. (keys["hsts-preload"] == "true" and "; preload" or "")
  end
end

-- For from-to-www-redirect.
function controller.same_url_on(host)
  local scheme, port = forwarded("proto") or ngx.var.scheme, forwarded("port") or ngx.var.server_port
  return scheme .. "://" .. host .. ":" .. port .. without_final_slash(ngx.var.request_uri)
end

return controller
