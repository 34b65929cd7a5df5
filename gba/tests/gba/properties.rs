//! Seeded properties.

use proptest::collection::vec;
use proptest::option;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;
use quick_xml::events::Event;
use quick_xml::name::ResolveResult;

use super::*;

fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig { cases, rng_seed: RngSeed::Fixed(33223), failure_persistence: None, ..ProptestConfig::default() }
}

fn uss() -> impl Strategy<Value = Uss> {
    let text = || "[a-z<>&\"'é\\]]([ -~\n\t]{0,8}[!-~])?";
    let choice = option::of(select(&[KeyChoice::Me, KeyChoice::Uicc, KeyChoice::MeOrUicc][..]));
    (any::<[u32; 2]>(), option::of(text()), vec(text(), 0..3), vec(any::<u32>(), 0..3), choice).prop_map(
        |([gsid, gs_type], naf_group, uids, flags, key_choice)| Uss {
            gsid,
            gs_type,
            naf_group,
            uids,
            flags,
            key_choice,
        },
    )
}

/// Whether a reader that we did not write finds the document well-formed, with every prefix bound.
fn is_well_formed(xml: &str) -> bool {
    let mut reader = quick_xml::NsReader::from_str(xml);
    reader.config_mut().enable_all_checks(true);
    loop {
        match reader.read_resolved_event() {
            Err(_) | Ok((ResolveResult::Unknown(_), _)) => return false,
            Ok((_, Event::Start(tag) | Event::Empty(tag))) if tag.attributes().any(|one| one.is_err()) => return false,
            Ok((_, Event::Eof)) => return true,
            Ok(_) => {}
        }
    }
}

const SPLINTERS: &[&str] = &[
    "<",
    ">",
    "/",
    "\"",
    "'",
    "&",
    ";",
    ":",
    "=",
    " ",
    "é",
    "<!--",
    "-->",
    "<![CDATA[",
    "]]>",
    "<?a ",
    "?>",
    "<a>",
    "</a>",
    "<a/>",
    "x:",
    " xmlns:x='x'",
    " xmlns=''",
    "&#65;",
    "",
    "",
    "",
];

proptest! {
    #![proptest_config(seeded(256))]

    #[test]
    fn the_ue_finds_what_the_bsf_sealed(
        host in "[a-zA-Z0-9]{1,237}",
        ua in any::<[u8; 5]>(),
        ptid in "\\PC{0,63}|[ -~]{255}",
        label in "\\PC{0,63}",
        rand in any::<[u8; 16]>(),
        // Up to the last second that Key_LT can hold, in 2104.
        expiry in prop_oneof![NOW + 1..=4_233_462_143, 2_085_978_494i64..2_085_978_498],
        mode in select(&[Mode::Me, Mode::Uicc][..]),
        lengths in select(&[GpiLengths::Encrypted, GpiLengths::Clear][..]),
        flipped in any::<Index>(),
    ) {
        let naf_id = [host.as_bytes(), b".home.example", &ua].concat();
        let request = PushRequest::new(IMPI.as_bytes(), &naf_id, ptid.as_bytes(), expiry);
        let request = with!(request, app_label = label.as_bytes(), mode = mode, gba_u_aware = true);
        let (policy, settings) = (naf_policy(), with!(PushSettings::default(), lengths = lengths, max_key_lifetime = u64::MAX));
        let push = authorise(request, Some(&policy), &settings, NOW).unwrap();
        let grant = push.complete(centre().quintet(rand).into(), None, Some(GBA_U_CARD)).unwrap();
        let ue = || Ue::new(UiccApplication::usim(label.clone(), Impi::new(IMPI).unwrap(), Usim::new(milenage())));

        let mut receiver = ue();
        let sa = receiver.receive(grant.gpi(), NOW).unwrap();
        prop_assert_eq!((&sa.ks_naf, sa.ks_int_naf.as_ref()), (grant.me_key(), grant.uicc_key()));
        prop_assert_eq!((sa.content.naf_id.to_vec(), sa.content.ptid.as_str()), (naf_id, ptid.as_str()));
        prop_assert_eq!((sa.content.expiry, sa.content.lengths), (expiry, lengths));
        for content in [None, Some(&sa.content)] {
            let fields = Gpi::parse(grant.gpi()).unwrap().fields(content);
            prop_assert_eq!(fields.iter().map(|field| field.octets).collect::<Vec<_>>().concat(), grant.gpi());
        }

        let (mut damaged, bit) = (grant.gpi().to_vec(), flipped.index(grant.gpi().len() * 8));
        damaged[bit / 8] ^= 1 << (bit % 8);
        prop_assert!(ue().receive(&damaged, NOW).is_err());
        prop_assert!(ue().receive(&grant.gpi()[..bit / 8], NOW).is_err());
    }

    #[test]
    fn arbitrary_octets_are_no_gpi_and_no_guss(mut octets in vec(any::<u8>(), 1..200)) {
        prop_assert!(Guss::parse(&octets).is_err());
        octets[0] = 0x10;
        prop_assert!(handset().receive(&octets, NOW).is_err());
    }

    #[test]
    fn settings_survive_their_document(
        usses in vec(uss(), 0..4),
        lifetime in any::<Option<u32>>(),
        uicc_type in option::of(select(&[UiccType::Gba, UiccType::GbaU][..])),
        security_features in vec("[A-Z_<&]{1,6}", 0..3),
        id in ".{0,10}",
    ) {
        let settings = GussSettings { uicc_type, lifetime, security_features, usses };
        let xml = settings.to_xml(&id);
        prop_assert!(is_well_formed(&xml));
        prop_assert_eq!(Guss::parse(xml.as_bytes()).unwrap().settings().unwrap(), settings);
    }
}

proptest! {
    #![proptest_config(seeded(4096))]

    #[test]
    fn whatever_is_accepted_or_passed_on_is_well_formed(edits in vec((any::<Index>(), 0..2usize, select(SPLINTERS)), 1..4)) {
        let mut document: Vec<char> = guss::PLAIN.chars().collect();
        for (place, removed, splinter) in edits {
            let at = place.index(document.len());
            document.splice(at..at + removed, splinter.chars());
        }
        let document = String::from_iter(document);
        if let Ok(list) = released(document.as_bytes(), &[1, 4]) {
            prop_assert!(is_well_formed(&document));
            prop_assert!(list.is_none_or(|list| is_well_formed(list.as_xml())));
        }
    }
}
