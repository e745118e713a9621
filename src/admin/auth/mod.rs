//! Who is calling the admin port, and what that caller may see and do.

pub mod csrf;
pub mod login;
mod namespaces;
pub mod rbac;
pub mod request;
