//! What a dictionary file defines, before names are resolved.

/// Names an AVP on the wire, and says whether a sender sets its M flag.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct AvpKey {
    /// The AVP Code.
    pub code: u32,
    /// The Vendor-ID; 0 for none.
    pub vendor: u32,
    /// Whether the M flag is set when sending. It plays no part in finding an AVP.
    pub mandatory: bool,
}

impl AvpKey {
    /// An AVP that is sent with the M flag.
    pub const fn new(code: u32, vendor: u32) -> Self {
        Self { code, vendor, mandatory: true }
    }

    /// The same AVP, sent without the M flag.
    pub const fn optional(self) -> Self {
        Self { mandatory: false, ..self }
    }
}

/// The data formats of RFC 6733 §4.2 and §4.3.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DataType {
    /// Any octets.
    OctetString,
    /// A signed 32-bit number.
    Integer32,
    /// A signed 64-bit number.
    Integer64,
    /// An unsigned 32-bit number.
    Unsigned32,
    /// An unsigned 64-bit number.
    Unsigned64,
    /// An IEEE 754 single.
    Float32,
    /// An IEEE 754 double.
    Float64,
    /// A sequence of AVPs.
    Grouped,
    /// An address family, then an address.
    Address,
    /// Seconds since 1900, wrapping in 2036.
    Time,
    /// Text.
    Utf8String,
    /// A host or realm name.
    DiameterIdentity,
    /// An `aaa://` or `aaas://` URI.
    DiameterUri,
    /// An Integer32 with a closed set of values.
    Enumerated,
    /// A packet filter, in ASCII.
    IpFilterRule,
}

impl DataType {
    /// The type that the RFC spells `name`, in any letter case.
    pub fn from_name(name: &str) -> Option<Self> {
        Some(match name.to_ascii_lowercase().as_str() {
            "octetstring" => Self::OctetString,
            "integer32" => Self::Integer32,
            "integer64" => Self::Integer64,
            "unsigned32" => Self::Unsigned32,
            "unsigned64" => Self::Unsigned64,
            "float32" => Self::Float32,
            "float64" => Self::Float64,
            "grouped" => Self::Grouped,
            "address" => Self::Address,
            "time" => Self::Time,
            "utf8string" => Self::Utf8String,
            "diameteridentity" | "diamident" => Self::DiameterIdentity,
            "diameteruri" | "diamuri" => Self::DiameterUri,
            "enumerated" => Self::Enumerated,
            "ipfilterrule" => Self::IpFilterRule,
            _ => return None,
        })
    }

    /// The length of every value, for the types that have just one.
    pub const fn fixed_length(self) -> Option<usize> {
        match self {
            Self::Integer32 | Self::Unsigned32 | Self::Float32 | Self::Time | Self::Enumerated => Some(4),
            Self::Integer64 | Self::Unsigned64 | Self::Float64 => Some(8),
            _ => None,
        }
    }
}

/// The contents of one dictionary file.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Definitions {
    /// Its vendors.
    pub vendors: Vec<VendorSpec>,
    /// Its applications.
    pub applications: Vec<ApplicationSpec>,
    /// Its AVPs.
    pub avps: Vec<AvpSpec>,
    /// Its requests and answers.
    pub commands: Vec<CommandSpec>,
}

/// A vendor.
#[derive(Clone, Debug, PartialEq)]
pub struct VendorSpec {
    /// Its name.
    pub name: String,
    /// Its enterprise number.
    pub id: u32,
    /// The names of its Experimental-Result-Codes.
    pub results: Vec<(String, i64)>,
}

/// An application.
#[derive(Clone, Debug, PartialEq)]
pub struct ApplicationSpec {
    /// Its name.
    pub name: String,
    /// Its Application-Id.
    pub id: u32,
    /// Its vendor; 0 for none.
    pub vendor: u32,
}

/// An AVP.
#[derive(Clone, Debug, PartialEq)]
pub struct AvpSpec {
    /// Its name.
    pub name: String,
    /// Its code, vendor and M flag.
    pub key: AvpKey,
    /// The format of its data.
    pub data_type: DataType,
    /// Its named values.
    pub values: Vec<(String, i64)>,
    /// The grammar of a Grouped AVP. Without one, it may hold anything.
    pub rules: Option<Vec<RuleSpec>>,
}

/// A request or an answer.
#[derive(Clone, Debug, PartialEq)]
pub struct CommandSpec {
    /// Its name, such as `Device-Watchdog-Request`.
    pub name: String,
    /// Its Command Code.
    pub code: u32,
    /// Its application; 0 lets every application use it.
    pub application: u32,
    /// `REQ` in its header.
    pub request: bool,
    /// `PXY` in its header.
    pub proxiable: bool,
    /// `ERR` in its header.
    pub error: bool,
    /// Its grammar. Without one, it may hold anything.
    pub rules: Option<Vec<RuleSpec>>,
}

/// One element of a grammar, such as `1*{ Host-IP-Address }`.
#[derive(Clone, Debug, PartialEq)]
pub struct RuleSpec {
    /// The name of an AVP, or `AVP` for any other.
    pub name: String,
    /// The fewest occurrences.
    pub min: u32,
    /// The most occurrences.
    pub max: u32,
    /// Whether its place is fixed.
    pub fixed: bool,
}
