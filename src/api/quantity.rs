//! Sizes, as Kubernetes quantities or plain bytes.

pub fn parse(text: &str) -> Result<u64, String> {
    let (number, suffix) = text.split_at(text.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(text.len()));
    let scale: Option<u64> = match suffix {
        "" => Some(1),
        "k" => Some(1_000),
        "M" => Some(1_000_000),
        "G" => Some(1_000_000_000),
        "T" => Some(1_000_000_000_000),
        "Ki" => Some(1 << 10),
        "Mi" => Some(1 << 20),
        "Gi" => Some(1 << 30),
        "Ti" => Some(1 << 40),
        _ => None,
    };
    let bytes = number.parse::<f64>().ok().zip(scale).map(|(number, scale)| (number * scale as f64).ceil() as u64);
    bytes.ok_or_else(|| format!("{text:?} is not a size; write bytes, or a quantity such as 64Ki, 10M or 1Gi"))
}

#[cfg(test)]
mod tests {
    use super::parse;

    #[test]
    fn decimal_and_binary_suffixes_differ() {
        assert_eq!(["100", "2k", "64Ki", "1.5Mi"].map(parse), [100, 2000, 65536, 1_572_864].map(Ok));
        assert!(["", "Ki", "1m", "1KB", "-1"].into_iter().all(|text| parse(text).is_err()));
    }
}
