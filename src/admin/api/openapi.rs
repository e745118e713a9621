//! Registers each operation in both the router and the OpenAPI document, with schemas derived from its handler's types.

use std::sync::Arc;

use axum::{
    Json, Router,
    extract::Query,
    handler::Handler,
    routing::{MethodFilter, get, on},
};
use http::{Method, StatusCode, Uri};
use schemars::{JsonSchema, SchemaGenerator, generate::SchemaSettings};
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::{Value, json};

use crate::admin::{
    Admin,
    auth::{login::COOKIE, request::ApiRequest},
    error::{Error, Result},
    peers::forward,
};

const BASE: &str = "/api/v1";

pub struct Api {
    router: Router<Arc<Admin>>,
    paths: Value,
    schemas: SchemaGenerator,
}

/// One method on one path.
pub struct Operation<'a> {
    api: &'a mut Api,
    method: Method,
    path: String,
    status: StatusCode,
    description: Value,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct NoParameters {}

impl Api {
    pub fn new() -> Self {
        let settings =
            SchemaSettings::draft2020_12().with(|settings| settings.definitions_path = "/components/schemas".into());
        Self { router: Router::new(), paths: json!({}), schemas: settings.into_generator() }
    }

    pub fn operation(&mut self, method: Method, path: &str, summary: &str) -> Operation<'_> {
        let variables = path.split('/').filter_map(|segment| segment.strip_prefix('{')?.strip_suffix('}'));
        let parameters: Vec<_> = variables
            .map(|name| json!({"name": name, "in": "path", "required": true, "schema": {"type": "string"}}))
            .collect();
        let description = json!({"summary": summary, "tags": [path.split('/').nth(1)], "parameters": parameters});
        Operation { api: self, method, path: path.into(), status: StatusCode::OK, description }
    }

    pub fn finish(mut self) -> Router<Arc<Admin>> {
        let schemes = json!({"token": {"type": "http", "scheme": "bearer"}, "session": {"type": "apiKey", "in": "cookie", "name": COOKIE}});
        let document = json!({
            "openapi": "3.1.0",
            "info": {"title": "Brolly", "version": env!("CARGO_PKG_VERSION")},
            "servers": [{"url": BASE}],
            "security": [{"token": []}, {"session": []}],
            "paths": self.paths,
            "components": {"schemas": self.schemas.take_definitions(true), "securitySchemes": schemes},
        });
        let document = bytes::Bytes::from(document.to_string());
        self.router.route("/api/openapi.json", get(([(http::header::CONTENT_TYPE, "application/json")], document)))
    }
}

impl Operation<'_> {
    pub fn body<B: JsonSchema>(mut self, example: Value) -> Self {
        let content = json!({"schema": self.api.schemas.subschema_for::<B>(), "example": example});
        self.description["requestBody"] = json!({"required": true, "content": {"application/json": content}});
        self
    }

    pub fn returns_created(self) -> Self {
        Self { status: StatusCode::CREATED, ..self }
    }

    pub fn handler<R: Serialize + JsonSchema, F>(
        self,
        handler: impl Fn(ApiRequest) -> F + Clone + Send + Sync + 'static,
    ) where
        F: Future<Output = Result<R>> + Send + 'static,
    {
        self.query_handler(move |request, NoParameters {}| handler(request));
    }

    /// Registers a handler whose query parameters are the fields of `Q`.
    pub fn query_handler<Q, R, F>(mut self, handler: impl Fn(ApiRequest, Q) -> F + Clone + Send + Sync + 'static)
    where
        Q: DeserializeOwned + JsonSchema + Send,
        R: Serialize + JsonSchema,
        F: Future<Output = Result<R>> + Send + 'static,
    {
        let fields = Q::json_schema(&mut self.api.schemas).to_value();
        for (name, schema) in fields["properties"].as_object().into_iter().flatten() {
            let parameter =
                json!({"name": name, "in": "query", "description": schema["description"], "schema": schema});
            self.description["parameters"].as_array_mut().into_iter().for_each(|all| all.push(parameter.clone()));
        }
        let about = "Only this replica, instead of all. `/replicas` lists the names.";
        let replica =
            json!({"name": forward::PARAMETER, "in": "query", "description": about, "schema": {"type": "string"}});
        self.description["parameters"].as_array_mut().into_iter().for_each(|all| all.push(replica.clone()));
        let status = self.status;
        self.route::<R, _>(move |uri: Uri, request: ApiRequest| async move {
            let Query(query) =
                Query::try_from_uri(&uri).map_err(|rejection| Error::bad_request(rejection.body_text()))?;
            handler(request, query).await.map(|body| (status, Json(body)))
        });
    }

    /// Registers a handler that needs no login and builds its own response, whose body is an `R`.
    pub fn public_handler<R: JsonSchema, T: 'static>(mut self, handler: impl Handler<T, Arc<Admin>>) {
        self.description["security"] = json!([]);
        self.route::<R, T>(handler);
    }

    fn route<R: JsonSchema, T: 'static>(self, handler: impl Handler<T, Arc<Admin>>) {
        let Self { api, method, path, status, mut description } = self;
        let response = |description: &str, schema| json!({"description": description, "content": {"application/json": {"schema": schema}}});
        description["responses"][status.as_str()] = response("Done", api.schemas.subschema_for::<R>());
        description["responses"]["default"] = response("Refused or failed", api.schemas.subschema_for::<Error>());
        api.paths[&path][method.as_str().to_lowercase()] = description;
        let method = MethodFilter::try_from(method).expect("operations have the usual methods");
        api.router = std::mem::take(&mut api.router).route(&format!("{BASE}{path}"), on(method, handler));
    }
}
