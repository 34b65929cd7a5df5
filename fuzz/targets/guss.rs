//! The GUSS, and the USSs that a NAF gets of it. Another XML parser is the judge of what is well-formed.
#![no_main]

use gba::{Gsids, Guss, NafPolicy, Uss};

const ALLOWED: [u32; 2] = [1, 4];

libfuzzer_sys::fuzz_target!(|octets: &[u8]| {
    let _ = Uss::parse_list(octets);
    let Ok(guss) = Guss::parse(octets) else { return };
    if let Ok(settings) = guss.settings() {
        assert_eq!(Guss::parse(settings.to_xml("id").as_bytes()).unwrap().settings(), Ok(settings));
    }

    let mut policy = NafPolicy::new("naf.example".parse().unwrap());
    (policy.group, policy.gsids) = (Some("home".into()), ALLOWED.into());
    let mut asked = Gsids::default();
    [1, 4, 7].into_iter().for_each(|gsid| asked.insert(gsid).unwrap());
    let list = policy.release_usses(Some(&guss), &asked).unwrap();
    let Some(list) = list else { return };
    for uss in list.entries().unwrap_or_default() {
        assert!(ALLOWED.contains(&uss.gsid), "{}", list.as_xml());
    }
    if str::from_utf8(octets).is_ok_and(|text| roxmltree::Document::parse(text).is_ok()) {
        let document = roxmltree::Document::parse(list.as_xml()).unwrap();
        let has_group = |uss: roxmltree::Node| {
            uss.attributes().any(|attribute| attribute.name() == "nafGroup" && attribute.namespace().is_none())
        };
        assert!(!document.root_element().children().any(has_group), "{}", list.as_xml());
    }
});
