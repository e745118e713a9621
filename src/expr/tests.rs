use proptest::{prelude::*, sample::select, test_runner::RngSeed};

use super::*;

/// Test functions. Each returns its argument or a constant.
#[derive(Debug)]
enum Sample {
    Bool(bool),
    Echo(Literal),
}

impl Function for Sample {
    const SIGNATURES: &[Signature] = &[
        ("T", &[], Type::Bool),
        ("F", &[], Type::Bool),
        ("N", &[Type::Number], Type::Number),
        ("S", &[Type::Text], Type::Text),
    ];

    fn call(name: &str, arguments: &[Literal]) -> Result<Self, String> {
        match arguments {
            [Literal::Number(13.0)] => Err("13 is unlucky".into()),
            [argument] => Ok(Self::Echo(argument.clone())),
            _ => Ok(Self::Bool(name == "T")),
        }
    }
}

fn evaluate(text: &str) -> Result<bool, String> {
    let expr = parse::<Sample>(text).map_err(|error| error.to_string())?;
    Ok(expr.holds(&|call| match call {
        Sample::Bool(truth) => Value::Bool(*truth),
        Sample::Echo(Literal::Number(number)) => Value::Number(*number),
        Sample::Echo(Literal::Text(text)) => Value::Text(text),
    }))
}

#[test]
fn operators_bind_and_compare_as_in_c() {
    for (text, expected) in [
        ("T() || F() && F()", true),
        ("(T() || F()) && F()", false),
        ("!F() && !!T()", true),
        ("!(F() || T())", false),
        ("N(2) <= 2 && N(2) >= 2 && N(2) == 2.0 && 1 < N(2) && N(2) > N(.5) && N(2) != 3", true),
        ("N(2) < 2 || N(2) > 2 || N(2) != 2", false),
        (r#"S("a\"b\\c\d") == `a"b\c\d`"#, true),
        ("\n S(``)\t!= \"é\" ", true),
    ] {
        assert_eq!(evaluate(text), Ok(expected), "{text}");
    }
}

#[test]
fn an_error_gives_its_column_and_cause() {
    for (text, error) in [
        ("", "column 1: expected a call, a number or a string"),
        ("T() & T()", "column 5: write &&, not &"),
        ("T() T()", "column 5: expected && or ||"),
        ("(T()", "column 5: expected )"),
        ("T", "column 2: expected ("),
        ("S(`é`) == S('a')", "column 13: strings go in double quotes or backticks"),
        ("S(\"a)", "column 3: this string is never closed"),
        ("N(5s) > 1", "column 3: 5s is not a number"),
        ("N(1 2)", "column 5: expected , or )"),
        ("T() && Up()", "column 8: unknown function Up; the functions here are T, F, N, S"),
        ("N(`1`) > 0", "column 1: N takes a number"),
        ("!T(1)", "column 2: T takes no arguments"),
        ("1 < N(13)", "column 5: 13 is unlucky"),
        ("N(1) && T()", "column 6: expected a comparison such as ==, since that was a number"),
        ("N(1) == `1`", "column 6: cannot compare a number with a string"),
        ("S(`a`) < `b`", "column 8: a string can be compared only with == and !="),
        (&"(".repeat(4000), "column 34: nested deeper than the limit of 32"),
    ] {
        assert_eq!(evaluate(text), Err(error.into()), "{text}");
    }
}

/// A random expression and its expected value.
fn expression() -> impl Strategy<Value = (String, bool)> {
    let leaf = (0..3, 0..3).prop_map(|(a, b)| (format!("N({a}) < {b}"), a < b));
    leaf.prop_recursive(5, 32, 3, |inner| {
        prop_oneof![
            inner.clone().prop_map(|(text, truth)| (format!("!({text})"), !truth)),
            [inner.clone(), inner.clone(), inner]
                .prop_map(|[a, b, c]| (format!("({}) || ({})&&({})", a.0, b.0, c.0), a.1 || (b.1 && c.1))),
        ]
    })
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn any_expression_evaluates_as_in_rust((text, truth) in expression()) {
        prop_assert_eq!(evaluate(&text), Ok(truth));
    }

    #[test]
    fn any_text_parses_or_has_an_error_within_it(
        pieces in prop::collection::vec(select(vec!["T", "N", "(", ")", "!", "&&", "==", "1", "\"", "\\", "é", " ", ","]), 0..12),
    ) {
        let text = pieces.concat();
        if let Err(error) = parse::<Sample>(&text) {
            prop_assert!((1..=text.chars().count() + 1).contains(&error.column));
        }
    }
}
