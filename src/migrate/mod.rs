//! `brolly migrate`: reads an ingress-nginx installation, and works out the Helm values of an equivalent Brolly.
//!
//! | file | job |
//! |---|---|
//! | `inventory` | reads the objects from a cluster or from files |
//! | `installation` | finds the controller among them, and the Ingresses that it serves |
//! | `arguments` | parses the controller's command line, and reports the flags that Brolly lacks |
//! | `values`, `service` | translate the installation to Helm values |
//! | `assess` | compiles the Ingresses and ConfigMaps as Brolly would, and reports the verdicts |
//! | `report` | groups the findings, and prints them |
//! | `verify` | `brolly migrate verify`, which compares the responses of two running proxies |

mod arguments;
mod assess;
mod installation;
mod inventory;
mod report;
mod service;
mod values;
pub mod verify;

pub use installation::Installation;
pub use inventory::Inventory;
pub use report::Report;

pub struct Plan {
    /// As YAML.
    pub values: String,
    pub report: Report,
}

pub fn plan(installation: &Installation, inventory: &Inventory) -> anyhow::Result<Plan> {
    let mut report = Report::new(installation.to_string());
    installation.arguments.report_unsupported(&mut report);
    let values = values::translate(installation, inventory, &mut report);
    assess::compile(installation, inventory, &values, &mut report);
    let heading = format!("# Helm values for a Brolly that replaces {}.\n", installation.key);
    Ok(Plan { values: report::printable(&heading) + &serde_saphyr::to_string(&values)?, report })
}
