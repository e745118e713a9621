//! The directives that decide who is let in.

use http::Method;

use super::{Block, Handled, Switch, Translator, expected, rewrite::variable_name, syntax::Directive, values};
use crate::filter::{access_rules::AddressRule, ip_filter};

impl Translator<'_> {
    pub(super) fn access_directive(&mut self, name: &str, arguments: &[&str], block: &mut Block) -> Handled {
        match (name, arguments) {
            ("allow" | "deny", _) => block.address_rules.push(address_rule(name, values::single(arguments)?)?),
            ("satisfy", [mode @ ("any" | "all")]) => block.satisfy_any = Some(*mode == "any"),
            ("satisfy", _) => return Err(expected("any or all")),
            ("internal", []) => block.is_internal = Some(true),
            ("auth_basic", _) => block.basic_auth_realm = Some(literal_or_off(arguments)?),
            ("auth_request", _) => block.auth_request = Some(literal_or_off(arguments)?),
            ("auth_request_set", [variable, value]) => {
                block.auth_variables.push((variable_name(variable)?.into(), self.text(value)?))
            }
            ("auth_request_set", _) => return Err(expected("a variable and a value")),
            ("client_max_body_size", _) => block.max_body = Some(values::size(values::single(arguments)?)?),
            ("modsecurity" | "ssl_verify_client", ["off"]) => {}
            ("ssl_protocols", _) if arguments.contains(&"TLSv1.2") => {}
            _ => return Ok(false),
        }
        Ok(true)
    }

    pub(super) fn limit_except(
        &mut self,
        arguments: &[&str],
        inner: &[Directive],
        block: &mut Block,
    ) -> Result<(), String> {
        let method = |name: &&str| name.to_ascii_uppercase().parse().map_err(|_| format!("{name:?} is not a method"));
        let mut methods: Vec<Method> = arguments.iter().map(method).collect::<Result<_, _>>()?;
        methods.extend(methods.contains(&Method::GET).then_some(Method::HEAD));
        let rule = |Directive { name, arguments, .. }: &Directive| match (&**name, &arguments[..]) {
            ("allow" | "deny", [address]) => address_rule(name, address),
            _ => Err(format!("only allow and deny are supported inside it, and not {name}")),
        };
        let rules: Vec<_> = inner.iter().map(rule).collect::<Result<_, _>>()?;
        block.limit_except = (!rules.is_empty()).then_some((methods, rules));
        Ok(())
    }
}

fn address_rule(name: &str, address: &str) -> Result<AddressRule, String> {
    Ok(AddressRule {
        allows: name == "allow",
        network: (address != "all").then(|| ip_filter::network(address)).transpose()?,
    })
}

fn literal_or_off(arguments: &[&str]) -> Result<Switch<String>, String> {
    match values::single(arguments)? {
        "off" => Ok(Switch::Off),
        text if text.contains('$') => Err("variables are not supported here".into()),
        text => Ok(Switch::On(text.into())),
    }
}
