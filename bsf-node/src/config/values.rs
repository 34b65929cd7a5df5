//! The kinds of value that only the configuration has.

use std::cell::RefCell;
use std::fmt;
use std::marker::PhantomData;
use std::ops::Deref;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use serde::de::{self, Deserialize, Deserializer, Visitor};
use text::deserialize_from_str;

thread_local! {
    /// The folder of the file being read: serde gives a value no other way to learn of it.
    static FOLDER: RefCell<PathBuf> = RefCell::default();
}

/// A path, already resolved against the folder of the file that named it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct FilePath(PathBuf);

impl FilePath {
    pub(super) fn relative_to<T>(folder: &Path, read: impl FnOnce() -> T) -> T {
        let before = FOLDER.replace(folder.to_owned());
        let value = read();
        FOLDER.set(before);
        value
    }
}

impl FromStr for FilePath {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        if text.is_empty() {
            return Err("the path is empty; name a file");
        }
        Ok(Self(FOLDER.with_borrow(|folder| folder.join(text))))
    }
}

impl Deref for FilePath {
    type Target = Path;

    fn deref(&self) -> &Path {
        &self.0
    }
}

deserialize_from_str!(FilePath, "a path in quotes");

/// A value of another crate's type, read from a string.
struct Parsed<T>(T);

impl<'de, T: FromStr<Err: fmt::Display>> Deserialize<'de> for Parsed<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        // Parsing inside the visitor gives the error the string's own line, not its list's.
        struct Text<T>(PhantomData<T>);
        impl<T: FromStr<Err: fmt::Display>> Visitor<'_> for Text<T> {
            type Value = T;
            fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
                f.write_str("a name or address in quotes")
            }
            fn visit_str<E: de::Error>(self, text: &str) -> Result<T, E> {
                text.trim().parse().map_err(|error: T::Err| {
                    let (error, quoted) = (error.to_string(), format!("{:?}", text.trim()));
                    E::custom(if error.contains(&quoted) { error } else { format!("{quoted}: {error}") })
                })
            }
        }
        deserializer.deserialize_str(Text(PhantomData)).map(Self)
    }
}

pub(super) fn parse<'de, D: Deserializer<'de>, T: FromStr<Err: fmt::Display>>(from: D) -> Result<T, D::Error> {
    Ok(Parsed::deserialize(from)?.0)
}

pub(super) fn parse_some<'de, D: Deserializer<'de>, T: FromStr<Err: fmt::Display>>(
    from: D,
) -> Result<Option<T>, D::Error> {
    parse(from).map(Some)
}

pub(super) fn parse_each<'de, D: Deserializer<'de>, T: FromStr<Err: fmt::Display>>(
    from: D,
) -> Result<Vec<T>, D::Error> {
    Ok(Vec::deserialize(from)?.into_iter().map(|Parsed(value)| value).collect())
}
