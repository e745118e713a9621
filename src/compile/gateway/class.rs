//! GatewayClass: whether Brolly accepts it, and the features that it reports.

use crate::{
    api::{
        Problem, Reason,
        gateway::{Condition, ConditionType, Feature, Status},
    },
    compile::shared::verdict::Verdict,
    source::{Content, Object},
};

/// The conformance suite tests the features that are listed here. Gateway API requires alphabetical order.
const FEATURES: &[&str] = &[
    "BackendTLSPolicy",
    "BackendTLSPolicySANValidation",
    "GRPCRoute",
    "GRPCRouteNamedRouteRule",
    "GRPCRouteRequestHeaderModifier",
    "Gateway",
    "GatewayAddressEmpty",
    "GatewayBackendClientCertificate",
    "GatewayFrontendClientCertificateValidation",
    "GatewayFrontendClientCertificateValidationInsecureFallback",
    "GatewayHTTPListenerIsolation",
    "GatewayHTTPSListenerDetectMisdirectedRequests",
    "GatewayInfrastructure",
    "GatewayPort8080",
    "GatewayRouteHostnameIntersectionPrecedence",
    "GatewayStaticAddresses",
    "HTTPRoute",
    "HTTPRoute303RedirectStatusCode",
    "HTTPRoute307RedirectStatusCode",
    "HTTPRoute308RedirectStatusCode",
    "HTTPRouteBackendProtocolH2C",
    "HTTPRouteBackendProtocolWebSocket",
    "HTTPRouteBackendRequestHeaderModification",
    "HTTPRouteBackendTimeout",
    "HTTPRouteBackendURLRewrite",
    "HTTPRouteCORS",
    "HTTPRouteDestinationPortMatching",
    "HTTPRouteHostRewrite",
    "HTTPRouteMethodMatching",
    "HTTPRouteNamedRouteRule",
    "HTTPRouteParentRefPort",
    "HTTPRoutePathRedirect",
    "HTTPRoutePathRewrite",
    "HTTPRoutePortRedirect",
    "HTTPRouteQueryParamMatching",
    "HTTPRouteRequestMirror",
    "HTTPRouteRequestMultipleMirrors",
    "HTTPRouteRequestPercentageMirror",
    "HTTPRouteRequestTimeout",
    "HTTPRouteResponseHeaderModification",
    "HTTPRouteRetryCodes",
    "HTTPRouteRetryConnectionError",
    "HTTPRouteSchemeRedirect",
    "ListenerSet",
    "ReferenceGrant",
    "TCPRoute",
    "TLSRoute",
    "TLSRouteModeMixed",
    "TLSRouteModeTerminate",
    "UDPRoute",
];

/// Why the class is not accepted.
pub fn rejection(class: &Object) -> Option<Problem> {
    match &class.content {
        Content::GatewayClass(spec) if spec.parameters_ref.is_some() => Some(no_parameters("spec.parametersRef")),
        _ => class.problem().cloned(),
    }
}

pub fn no_parameters(field: &str) -> Problem {
    Problem::new(Reason::InvalidParameters, field, "Brolly takes no parameters; remove this field")
}

pub fn verdict(class: &Object) -> Verdict {
    let problems = Vec::from_iter(rejection(class));
    let status = Status::GatewayClass {
        conditions: vec![Condition::unless(ConditionType::Accepted, &problems)],
        supported_features: FEATURES.iter().map(|&name| Feature { name }).collect(),
    };
    Verdict { broken: !problems.is_empty(), problems, gateway_status: Some(status), ..Verdict::default() }
}
