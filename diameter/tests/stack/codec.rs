use std::net::IpAddr;

use diameter_stack::*;
use proptest::prelude::*;
use proptest::test_runner::{Config as Runs, RngSeed};

use crate::support::*;

#[derive(Clone, Debug)]
enum Item {
    Octets(Vec<u8>),
    Text(String),
    U32(u32),
    U64(u64),
    I32(i32),
    I64(i64),
    F32(f32),
    F64(f64),
    Time(i64),
    Ip(IpAddr),
    Group(Vec<(AvpKey, Item)>),
}

const FIRST_SECOND: i64 = -61_505_152;
const LAST_SECOND: i64 = 4_233_462_143;

fn key() -> impl Strategy<Value = AvpKey> {
    (any::<u32>(), prop_oneof![Just(0), any::<u32>()], any::<bool>()).prop_map(|(code, vendor, mandatory)| AvpKey {
        code,
        vendor,
        mandatory,
    })
}

fn items() -> impl Strategy<Value = Vec<(AvpKey, Item)>> {
    let leaf = prop_oneof![
        any::<Vec<u8>>().prop_map(Item::Octets),
        any::<String>().prop_map(Item::Text),
        any::<u32>().prop_map(Item::U32),
        any::<u64>().prop_map(Item::U64),
        any::<i32>().prop_map(Item::I32),
        any::<i64>().prop_map(Item::I64),
        any::<f32>().prop_map(Item::F32),
        any::<f64>().prop_map(Item::F64),
        (FIRST_SECOND..=LAST_SECOND).prop_map(Item::Time),
        any::<IpAddr>().prop_map(Item::Ip),
    ];
    let item = leaf.prop_recursive(4, 24, 4, |inner| prop::collection::vec((key(), inner), 0..4).prop_map(Item::Group));
    prop::collection::vec((key(), item), 0..8)
}

fn write(builder: &mut MessageBuilder, items: &[(AvpKey, Item)]) {
    for (key, item) in items {
        match item {
            Item::Octets(value) => builder.put(*key, value),
            Item::Text(value) => builder.put(*key, value),
            Item::U32(value) => builder.put(*key, value),
            Item::U64(value) => builder.put(*key, value),
            Item::I32(value) => builder.put(*key, value),
            Item::I64(value) => builder.put(*key, value),
            Item::F32(value) => builder.put(*key, value),
            Item::F64(value) => builder.put(*key, value),
            Item::Time(value) => builder.put(*key, Time::from_unix(*value)),
            Item::Ip(value) => builder.put(*key, value),
            Item::Group(members) => builder.group(*key, |group| write(group, members)),
        };
    }
}

fn compare(avps: Avps<'_>, items: &[(AvpKey, Item)]) {
    assert_eq!((avps.check(), avps.clone().count()), (Ok(()), items.len()));
    for (avp, (key, item)) in avps.zip(items) {
        assert_eq!(avp.key(), *key);
        match item {
            Item::Octets(value) => assert_eq!(avp.data(), value),
            Item::Text(value) => assert_eq!(avp.utf8(), Ok(value.as_str())),
            Item::U32(value) => assert_eq!(avp.u32(), Ok(*value)),
            Item::U64(value) => assert_eq!(avp.u64(), Ok(*value)),
            Item::I32(value) => assert_eq!(avp.i32(), Ok(*value)),
            Item::I64(value) => assert_eq!(avp.i64(), Ok(*value)),
            Item::F32(value) => assert_eq!(avp.f32().unwrap().to_bits(), value.to_bits()),
            Item::F64(value) => assert_eq!(avp.f64().unwrap().to_bits(), value.to_bits()),
            Item::Time(value) => assert_eq!(avp.time().unwrap().unix(), *value),
            Item::Ip(value) => assert_eq!(avp.address(), Ok(Address::Ip(*value))),
            Item::Group(members) => compare(avp.members(), members),
        }
    }
}

/// Whatever the bytes, what is found wrong with them makes a well-formed answer.
fn examine(bytes: Vec<u8>) {
    static DICTIONARY: std::sync::LazyLock<Dictionary> = std::sync::LazyLock::new(Dictionary::base);
    let parsed = Message::parse(bytes.clone());
    let Some(message) = Message::unchecked(bytes) else { return assert!(parsed.is_err()) };
    match DICTIONARY.validate(&message) {
        Ok(()) => assert!(parsed.is_ok()),
        Err(fault) => {
            let mut answer = MessageBuilder::new(message.header().answer(fault.result()));
            answer.put_result(fault.result()).put_fault(&fault);
            let answer = Message::parse(answer.into_bytes()).unwrap();
            assert_eq!(answer.result(), Some(fault.result()));
            assert!(answer.find(base::FAILED_AVP).is_none_or(|failed| failed.members().check().is_ok()));
        }
    }
}

proptest! {
    #![proptest_config(Runs { cases: 500, rng_seed: RngSeed::Fixed(6733), failure_persistence: None, ..Runs::default() })]

    #[test]
    fn every_type_survives_the_round_trip(items in items(), words: [u32; 4], flags: u8) {
        let [command, application, hop_by_hop, end_to_end] = words;
        let header = Header { flags: Flags(flags), command: command >> 8, application, hop_by_hop, end_to_end };
        let mut builder = MessageBuilder::new(header);
        write(&mut builder, &items);
        let message = Message::parse(builder.into_bytes()).unwrap();
        assert_eq!(message.header(), header);
        compare(message.avps(), &items);
    }

    #[test]
    fn a_search_finds_what_a_pass_over_all_would(
        avps in prop::collection::vec((0..70_u32, 0..2_u32, 0..200_usize), 0..20),
        cut in 0..30_usize,
    ) {
        let mut builder = MessageBuilder::new(Header::request(1, 1));
        for (code, vendor, length) in avps {
            builder.put(AvpKey::new(code, vendor), vec![0xA5; length]);
        }
        let mut bytes = builder.into_bytes();
        bytes.truncate(bytes.len().saturating_sub(cut).max(20));
        let message = Message::unchecked(bytes).unwrap();
        for key in (0..140).map(|number| AvpKey::new(number / 2, number % 2)) {
            let all: Vec<_> = message.avps().filter(|avp| avp.is(key)).collect();
            prop_assert_eq!(message.find(key), all.first().copied());
            prop_assert_eq!(message.find_all(key).collect::<Vec<_>>(), all);
        }
    }

    #[test]
    fn arbitrary_bytes_are_answerable(bytes: Vec<u8>) {
        examine(bytes.clone());
        let mut framed = MessageBuilder::new(Header::request(APP, base::ACCOUNTING));
        framed.put_raw(&bytes[..bytes.len() & !3]);
        examine(framed.into_bytes());
    }

    #[test]
    fn damaged_messages_are_answerable(damage in prop::collection::vec(any::<(prop::sample::Index, u8)>(), 1..4)) {
        let mut request = record("a.example", REALM);
        request.group(base::PROXY_INFO, |info| {
            info.put(base::PROXY_HOST, "p.example").put(base::PROXY_STATE, b"state");
        });
        let mut bytes = request.into_bytes();
        for (at, octet) in damage {
            *at.get_mut(&mut bytes) = octet;
        }
        examine(bytes);
    }
}

#[test]
fn the_octets_are_those_of_the_rfc() {
    let mut builder = MessageBuilder::new(Header { hop_by_hop: 1, end_to_end: 2, ..Header::request(3, 271) });
    builder.put(AvpKey::new(1, 0), "abcde").put(AvpKey::new(2, 10415).optional(), Time::from_unix(2_085_978_496));
    let expected: [&[u8]; 3] = [
        &[1, 0, 0, 52, 0xC0, 0, 1, 15, 0, 0, 0, 3, 0, 0, 0, 1, 0, 0, 0, 2],
        b"\0\0\0\x01\x40\0\0\x0dabcde\0\0\0",
        &[0, 0, 0, 2, 0x80, 0, 0, 16, 0, 0, 0x28, 0xAF, 0, 0, 0, 0],
    ];
    assert_eq!(builder.into_bytes(), expected.concat());
}

#[test]
fn debug_output_holds_no_data() {
    let message = with(start(APP, 1), base::USER_NAME, "secret").finish();
    let fault = Fault::invalid_value(message.find(base::USER_NAME).unwrap());
    let shown = format!("{message:?} {fault:?} {fault}");
    assert!(!shown.contains("secret") && !shown.contains("115, 101"), "{shown}");
}

#[test]
fn an_identity_is_judged_by_every_octet() {
    for (length, octet) in [1, 7, 8, 9, 16, 21].into_iter().flat_map(|length| (0..=255).map(move |o| (length, o))) {
        for (place, filler) in (0..length).flat_map(|place| [(place, b'!'), (place, b'~')]) {
            let mut name = vec![filler; length];
            name[place] = octet;
            let mut builder = MessageBuilder::new(Header::request(1, 1));
            builder.put(base::ORIGIN_HOST, name);
            assert_eq!(builder.avps().next().unwrap().identity().is_ok(), octet.is_ascii_graphic());
        }
    }
}
