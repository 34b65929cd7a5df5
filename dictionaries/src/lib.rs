#![doc = include_str!("../README.md")]

mod model;
mod notation;

pub use model::{ApplicationSpec, AvpKey, AvpSpec, CommandSpec, DataType, Definitions, RuleSpec, VendorSpec};
pub use notation::{SyntaxError, parse};

macro_rules! dictionary {
    ($text:ident, $module:ident, $about:literal) => {
        #[doc = concat!("The dictionary of ", $about, ".")]
        pub const $text: &str = include_str!(concat!("../", stringify!($module), ".dict"));

        #[doc = concat!("The codes and values of ", $about, ".")]
        pub mod $module {
            include!(concat!(env!("OUT_DIR"), "/", stringify!($module), ".rs"));
        }
    };
}

dictionary!(BASE, base, "the base protocol");
dictionary!(GBA, gba, "the AVPs that Zh, Zn and Zpn share");
dictionary!(ZH, zh, "Zh");
dictionary!(ZN, zn, "Zn");
dictionary!(ZPN, zpn, "Zpn");
