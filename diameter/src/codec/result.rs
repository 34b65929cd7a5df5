//! Result codes (RFC 6733 §7.1 and §7.6).

use std::fmt;

use dictionaries::base::result_code;

/// A Result-Code, or a vendor's Experimental-Result.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct ResultCode {
    vendor: u32,
    code: u32,
}

macro_rules! result_codes {
    ($($name:ident)+) => {$(
        #[doc = concat!("`DIAMETER_", stringify!($name), "`.")]
        pub const $name: Self = Self::new(result_code::$name);
    )+};
}

impl ResultCode {
    result_codes! {
        MULTI_ROUND_AUTH SUCCESS LIMITED_SUCCESS
        COMMAND_UNSUPPORTED UNABLE_TO_DELIVER REALM_NOT_SERVED TOO_BUSY LOOP_DETECTED REDIRECT_INDICATION
        APPLICATION_UNSUPPORTED INVALID_HDR_BITS INVALID_AVP_BITS UNKNOWN_PEER
        AUTHENTICATION_REJECTED OUT_OF_SPACE ELECTION_LOST
        AVP_UNSUPPORTED UNKNOWN_SESSION_ID AUTHORIZATION_REJECTED INVALID_AVP_VALUE MISSING_AVP RESOURCES_EXCEEDED
        CONTRADICTING_AVPS AVP_NOT_ALLOWED AVP_OCCURS_TOO_MANY_TIMES NO_COMMON_APPLICATION UNSUPPORTED_VERSION
        UNABLE_TO_COMPLY INVALID_BIT_IN_HEADER INVALID_AVP_LENGTH INVALID_MESSAGE_LENGTH INVALID_AVP_BIT_COMBO
        NO_COMMON_SECURITY
    }

    /// A value of the Result-Code AVP.
    pub const fn new(code: u32) -> Self {
        Self { vendor: 0, code }
    }

    /// A vendor's Experimental-Result.
    pub const fn experimental(vendor: u32, code: u32) -> Self {
        Self { vendor, code }
    }

    /// The number.
    pub const fn code(self) -> u32 {
        self.code
    }

    /// The vendor of an Experimental-Result; 0 for a Result-Code.
    pub const fn vendor(self) -> u32 {
        self.vendor
    }

    /// Whether it is of class 2xxx.
    pub const fn is_success(self) -> bool {
        self.code / 1000 == 2
    }

    /// Whether it is a Result-Code of class 3xxx, and so goes with the E bit (RFC 6733 §7.2).
    pub const fn is_protocol_error(self) -> bool {
        self.vendor == 0 && self.code / 1000 == 3
    }
}

/// The number alone.
impl fmt::Display for ResultCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.code.fmt(f)
    }
}
