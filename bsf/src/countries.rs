//! How long a country's MNCs are, which an IMSI does not show.
//!
//! It matters because TS 23.003 §13.2 pads an MNC to three digits: cut at the wrong place, an IMSI in MNC 01 gives
//! `mnc010`, which is the name of MNC 10, and one in MNC 120 gives `mnc012`.

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Country {
    TwoDigits,
    ThreeDigits,
    /// Both lengths are in use.
    Mixed,
    /// For tests and private networks, which choose for themselves.
    Unassigned,
}

impl Country {
    pub(crate) fn of(imsi: &str) -> Self {
        match imsi.get(..3).and_then(|mcc| mcc.parse::<u16>().ok()) {
            Some(
                302
                | 310..=316
                | 334
                | 338
                | 342
                | 344
                | 346
                | 348
                | 352
                | 354
                | 356
                | 358
                | 360
                | 365
                | 366
                | 376
                | 732,
            ) => Self::ThreeDigits,
            Some(330 | 350 | 362 | 374 | 405 | 502 | 708 | 714 | 722 | 750) => Self::Mixed,
            Some(1 | 999) | None => Self::Unassigned,
            Some(_) => Self::TwoDigits,
        }
    }
}

/// Whether the IMSI's domain with three digits of MNC looks like that of an MNC of two.
pub(crate) fn mnc_starts_with_zero(imsi: &str) -> bool {
    imsi.as_bytes().get(3) == Some(&b'0')
}

/// The domain that TS 23.003 §13.3 derives from an IMSI.
pub(crate) fn domain(imsi: &str, digits: gba::MncDigits) -> Option<String> {
    Some(gba::Impi::from_private_id(imsi, digits).ok()?.as_str().rsplit_once('@')?.1.to_owned())
}
