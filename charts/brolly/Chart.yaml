apiVersion: v2
name: brolly
description: An ingress controller that routes around failing backends
type: application
version: 0.1.0
appVersion: 0.1.0
# The CRDs' rules need CEL validation, and the spread of the pods needs matchLabelKeys.
kubeVersion: ">=1.29.0-0"
keywords: [ingress, proxy, load-balancer]
