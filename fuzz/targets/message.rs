//! Diameter messages: whatever comes can be checked, and its fault can be answered.
#![no_main]

use std::sync::LazyLock;

use diameter::{Avps, Dictionary, Flags, MAX_NESTING, Message, MessageBuilder, base};

static DICTIONARY: LazyLock<Dictionary> = LazyLock::new(|| {
    let mut dictionary = Dictionary::base();
    for text in [dictionaries::GBA, dictionaries::ZH, dictionaries::ZN, dictionaries::ZPN] {
        dictionary.load(text).unwrap();
    }
    dictionary
});

libfuzzer_sys::fuzz_target!(|octets: &[u8]| {
    let Some(message) = Message::unchecked(octets.to_vec()) else { return };
    read_as_every_type(message.avps(), 0);
    judge(&message);
    // With the version and the length put right, a mutation gets past the header.
    judge(&MessageBuilder::from(&message).finish());
});

fn judge(message: &Message) {
    let _ = message.result();
    let Err(fault) = DICTIONARY.validate(message) else {
        let mut copy = MessageBuilder::new(message.header());
        message.avps().for_each(|avp| _ = copy.put_avp(avp));
        let copy = Message::parse(copy.into_bytes()).unwrap();
        assert_eq!(copy.as_bytes().len(), message.as_bytes().len(), "a valid message has no stray octets");
        return DICTIONARY.validate(&copy).unwrap();
    };
    let mut answer = MessageBuilder::new(message.header().answer(fault.result()));
    answer.put_result(fault.result()).put(base::ORIGIN_HOST, "a.example").put(base::ORIGIN_REALM, "example");
    answer.put_fault(&fault);
    let answer = Message::parse(answer.into_bytes()).unwrap();
    fault.failed_avps().check().unwrap();
    if answer.header().flags.contains(Flags::ERROR) {
        DICTIONARY.validate(&answer).unwrap();
    }
}

fn read_as_every_type(avps: Avps<'_>, depth: usize) {
    for avp in avps {
        let _ = (avp.u32(), avp.u64(), avp.time().map(|time| time.unix()), avp.utf8(), avp.identity(), avp.address());
        if depth < MAX_NESTING {
            read_as_every_type(avp.members(), depth + 1);
        }
    }
}
