//! FilterSet: Brolly's filters, for the routes of Gateway API.

use kube::{CustomResource, KubeSchema};
use serde::{Deserialize, Serialize};

use super::{Filter, List, ObjectName, Status};

/// The filters, and the controller that runs them.
#[derive(CustomResource, KubeSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[kube(group = "brolly.dev", version = "v1alpha1", kind = "FilterSet", namespaced, status = "Status")]
#[kube(
    category = "brolly",
    doc = "A FilterSet is a list of filters that an HTTPRoute or a GRPCRoute uses through an ExtensionRef."
)]
#[kube(printcolumn(name = "Class", type_ = "string", json_path = ".spec.ingressClassName", priority = 1))]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct FilterSetSpec {
    /// The ingress class of the controller that serves this FilterSet.
    #[serde(default = "super::default_class")]
    pub ingress_class_name: ObjectName,
    /// The filters to apply to each request, in list order. Each entry has exactly one filter, with the same fields as in
    /// a Route.
    pub filters: List<Filter, 32>,
}
