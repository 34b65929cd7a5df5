//! What a heading means, in our own files and in those of other HSSs and of SIM vendors.

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Column {
    Impi,
    K,
    Opc,
    Op,
    /// OP or OPc, as `OpType` says.
    OpValue,
    OpType,
    Algorithm,
    Sqn,
    Amf,
    PublicIds,
    Msisdn,
    Guss,
    Uicc,
    Lifetime,
    Kind,
    Password,
    /// One that changes the keys in a way that this HSS cannot follow, unless it is empty or has its usual value.
    Guard(Guard),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Guard {
    /// TUAK's TOP or TOPc.
    Tuak,
    /// An encrypted key, or the means of decrypting one.
    Encryption,
    /// TS 29.505's name for those means. OAI has a copy of K there.
    Protection,
    /// One of Milenage's r1 to r5 and c1 to c5, with its value in TS 35.206 §4.1.
    Constant(u8),
    ResLength,
    /// Its heading speaks of keys, and is not known.
    Unknown,
}

/// Each column's name, and then its other headings without case, spaces or punctuation. Where a file has several of the
/// subscriber's names, the first in this order counts.
const HEADINGS: [(Column, &[&str]); 20] = [
    (Column::Impi, &["impi", "privateid", "privateidentity", "impistring", "imsi", "ueid", "supi", "identity"]),
    (Column::K, &["k", "ki", "key", "encpermanentkey", "permanentkey", "secretkey", "skey"]),
    (Column::Opc, &["opc", "encopckey", "opckey"]),
    (Column::Op, &["op", "opkey", "operatorkey", "operatorcode"]),
    (Column::OpValue, &["op/opc", "opopc", "opcop", "oporopc"]),
    (Column::OpType, &["op_type", "optype", "opctype", "opopctype", "operatorcodetype"]),
    (Column::Algorithm, &["algorithm", "auth", "algo", "alg", "algorithmid", "algoid", "algotype", "algorithmtype"]),
    (Column::Sqn, &["sqn", "sequencenumber"]),
    (Column::Amf, &["amf", "authenticationmanagementfield"]),
    (
        Column::PublicIds,
        &["public_ids", "publicids", "publicid", "publicidentities", "publicidentity", "impu", "impus"],
    ),
    (Column::Msisdn, &["msisdn", "msisdns", "msisdnlist"]),
    (Column::Guss, &["guss", "gussfile"]),
    (Column::Uicc, &["uicc", "uicctype", "zhuicctype"]),
    (Column::Lifetime, &["key_lifetime", "keylifetime", "zhkeylifetime"]),
    (Column::Kind, &["kind", "gbatype"]),
    (Column::Password, &["password"]),
    (Column::Guard(Guard::Tuak), &["top", "topc", "enctopckey"]),
    (
        Column::Guard(Guard::Encryption),
        &[
            "eki",
            "eopc",
            "k4",
            "k4sno",
            "a4ki",
            "kdbid",
            "transportkey",
            "transportkeyid",
            "transportkeyindex",
            "encryption",
            "encryptionkey",
            "encryptionalgorithm",
        ],
    ),
    (Column::Guard(Guard::Protection), &["protectionparameterid"]),
    (Column::Guard(Guard::ResLength), &["reslen", "reslength", "ressize", "xreslen", "xreslength"]),
];
const CONSTANTS: [(&str, u8); 10] =
    [("r1", 64), ("r2", 0), ("r3", 32), ("r4", 64), ("r5", 96), ("c1", 0), ("c2", 1), ("c3", 2), ("c4", 4), ("c5", 8)];
/// Words that headings add to a name without changing its meaning, as in `Ki (hex)` and `auth_key`.
const PADDING: [&str; 9] =
    ["hex", "value", "usim", "sim", "auth", "authentication", "security", "milenage", "subscriber"];
/// As in `Ki (128 bits)`.
const UNITS: [&str; 5] = ["bit", "bits", "bytes", "octets", "digits"];
/// A heading with one of these words is never passed over.
const KEY_WORDS: [&str; 13] =
    ["op", "opc", "useopc", "isopc", "a3a8", "topc", "ki", "sqn", "algo", "algorithm", "milenage", "tuak", "encrypted"];
/// TS 29.505's way of choosing the next sequence number. A card accepts ours whatever it says.
const HARMLESS: &str = "sqnscheme";

impl Column {
    /// The column, and the place of this heading among its names.
    pub(super) fn from_heading(heading: &str) -> Option<(Self, usize)> {
        // Databases' exports give a field's whole path, such as `security.opc` or `msisdn.0`.
        let is_name = |part: &&str| part.contains(char::is_alphabetic) && !part.starts_with('$');
        let field = heading.rsplit('.').find(is_name).unwrap_or(heading);
        // `OP(c)` stands for either.
        if field.eq_ignore_ascii_case("op(c)") {
            return Some((Self::OpValue, 0));
        }
        let mut words = words(field);
        if let [_, .., size, unit] = &words[..]
            && size.parse::<u8>().is_ok()
            && UNITS.contains(&unit.as_str())
        {
            words.truncate(words.len() - 2);
        }
        let essential: String = words.iter().filter(|word| !PADDING.contains(&word.as_str())).cloned().collect();
        let known = [self::words(heading).concat(), words.concat(), essential].into_iter().find_map(|name| {
            let constant = CONSTANTS.iter().find(|(known, _)| *known == name);
            let named =
                |(column, names): &(Self, &[&str])| Some((*column, names.iter().position(|known| *known == name)?));
            HEADINGS.iter().find_map(named).or(constant.map(|(_, usual)| (Self::Guard(Guard::Constant(*usual)), 0)))
        });
        let speaks_of_keys = words.len() <= 4
            && words.concat() != HARMLESS
            && words.iter().any(|word| KEY_WORDS.contains(&word.as_str()));
        known.or(speaks_of_keys.then_some((Self::Guard(Guard::Unknown), 0)))
    }

    /// Our own name for it. A guard goes by its heading.
    pub(super) fn name(self) -> Option<&'static str> {
        HEADINGS.iter().find(|(column, _)| *column == self && !self.is_guard()).map(|(_, names)| names[0])
    }

    pub(super) fn is_guard(self) -> bool {
        matches!(self, Self::Guard(_))
    }

    pub(super) fn all_names() -> String {
        HEADINGS.iter().filter_map(|(column, _)| column.name()).collect::<Vec<_>>().join(", ")
    }
}

/// In lower case. `opcValue` is two words, and `OPc` one.
fn words(heading: &str) -> Vec<String> {
    let mut spaced = String::with_capacity(heading.len() + 4);
    for character in heading.chars() {
        if character.is_uppercase() && spaced.ends_with(char::is_lowercase) {
            spaced.push(' ');
        }
        spaced.push(character);
    }
    spaced.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()).map(str::to_lowercase).collect()
}
