//! A range of names: the first, and those that follow when its number is counted up.

use std::io::Write;

/// `naf08.example`, `naf09.example`, `naf10.example`…
#[derive(Clone)]
pub(super) struct Numbered {
    before: String,
    first: u64,
    width: usize,
    after: String,
    count: u64,
}

impl Numbered {
    /// `count` names, of which `first` is the first. Its first run of digits is the number.
    pub(super) fn new(first: &str, count: u64) -> Result<Self, String> {
        if count == 1 {
            return Ok(Self { before: first.into(), first: 0, width: 0, after: String::new(), count });
        }
        let (before, rest) = first.split_at(first.find(|c: char| c.is_ascii_digit()).unwrap_or(first.len()));
        let (digits, after) = rest.split_at(rest.find(|c: char| !c.is_ascii_digit()).unwrap_or(rest.len()));
        let number = digits.parse::<u64>().ok().filter(|number| number.checked_add(count).is_some());
        let number = number.ok_or_else(|| format!("{first:?} holds no number of up to 19 digits to count up from"))?;
        Ok(Self { before: before.into(), first: number, width: digits.len(), after: after.into(), count })
    }

    /// Appends name number `index`; after the last comes the first again.
    pub(super) fn write(&self, index: u64, output: &mut Vec<u8>) {
        output.extend_from_slice(self.before.as_bytes());
        if self.width > 0 {
            let _ = write!(output, "{:01$}", self.first + index % self.count, self.width);
        }
        output.extend_from_slice(self.after.as_bytes());
    }

    pub(super) fn get(&self, index: u64) -> String {
        let mut name = Vec::new();
        self.write(index, &mut name);
        String::from_utf8_lossy(&name).into_owned()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_up_the_first_number_and_keeps_its_width() {
        let names = Numbered::new("u009@ims.mnc001.example", 2).unwrap();
        let expected = ["u009@ims.mnc001.example", "u010@ims.mnc001.example", "u009@ims.mnc001.example"];
        assert_eq!([0, 1, 2].map(|index| names.get(index)), expected);
        assert_eq!(Numbered::new("alice", 1).unwrap().get(7), "alice");
        assert!(Numbered::new("alice", 2).is_err());
        assert!(Numbered::new(&u64::MAX.to_string(), 2).is_err());
    }
}
