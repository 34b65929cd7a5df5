//! The offsets of a dump's rows. They may start anywhere, and count in hexadecimal, decimal or octal.

const RADIXES: [u32; 3] = [16, 10, 8];
/// The most that a `*` line of `hexdump` or `od` may stand for.
const MAX_REPEATED: u64 = 1 << 20;

/// How a row stands to the one before.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Joint {
    /// Its offset follows on.
    Follows,
    /// It is on the next line, and no offset tells more.
    Adjacent,
    /// Other text came between, or the offsets start again.
    Apart,
    /// The offsets show that rows are missing.
    AfterGap,
}

/// The last row of a dump.
pub(super) struct Dump {
    /// Its offset in each radix that has fitted every row so far.
    offsets: [Option<u64>; 3],
    /// The digits of its offset. Later ones have no fewer.
    width: usize,
    row: Vec<u8>,
    /// Whether a row has followed on, so that the numbers are surely offsets.
    is_sure: bool,
    /// A `*` has followed.
    pub repeats: bool,
}

impl Dump {
    pub fn new(offset: &str, row: &[u8]) -> Self {
        Self { offsets: values(offset), width: offset.len(), row: row.to_vec(), is_sure: false, repeats: false }
    }

    /// How far `offset` is beyond the last row's, in each radix.
    fn steps(&self, offset: &str) -> [Option<u64>; 3] {
        let values = values(offset);
        std::array::from_fn(|radix| values[radix]?.checked_sub(self.offsets[radix]?))
    }

    fn spans_rows(&self, step: u64) -> bool {
        step > 0 && step <= MAX_REPEATED && step.is_multiple_of(self.row.len() as u64)
    }

    fn fits(&self, step: u64) -> bool {
        step == self.row.len() as u64 || self.repeats && self.spans_rows(step)
    }

    pub fn expects(&self, offset: &str) -> bool {
        offset.len() >= self.width && self.steps(offset).into_iter().flatten().any(|step| self.fits(step))
    }

    /// Moves on to a row whose offset it [expects](Self::expects), and returns the octets that a `*` stood for.
    pub fn advance(&mut self, offset: &str, row: &[u8]) -> Vec<u8> {
        let steps = self.steps(offset).map(|step| step.filter(|step| self.fits(*step)));
        let left_out = steps.into_iter().flatten().next().map_or(0, |step| step as usize - self.row.len());
        let repeated = self.row.iter().copied().cycle().take(left_out).collect();
        let offsets = std::array::from_fn(|radix| Some(self.offsets[radix]? + steps[radix]?));
        *self = Self { offsets, width: offset.len(), row: row.to_vec(), is_sure: true, repeats: false };
        repeated
    }

    /// What an offset that it does not expect means, if anything: a log's prefix may have a number in that place.
    pub fn break_at(&self, offset: &str) -> Option<Joint> {
        if is_zero(offset) {
            return Some(Joint::Apart);
        }
        let skips_rows = self.steps(offset)[0].is_some_and(|step| self.spans_rows(step));
        (self.is_sure || skips_rows).then_some(Joint::AfterGap)
    }
}

pub(super) fn is_zero(offset: &str) -> bool {
    offset.bytes().all(|digit| digit == b'0')
}

fn values(offset: &str) -> [Option<u64>; 3] {
    // Only `od` counts in octal, and it writes seven digits.
    RADIXES.map(|radix| u64::from_str_radix(offset, radix).ok().filter(|_| radix != 8 || offset.len() == 7))
}
