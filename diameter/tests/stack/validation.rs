use diameter_stack::*;

use crate::support::*;

const NESTED: AvpKey = AvpKey::new(9000, 0);

fn verdict(message: MessageBuilder) -> Option<(u32, Option<u32>)> {
    let mut dictionary = Dictionary::base();
    dictionary.load("<Nested> ::= < AVP Header: 9000 > [ Nested ] 0*0[ Class ]").unwrap();
    let fault = dictionary.validate(&message.finish()).err()?;
    Some((fault.result().code(), fault.culprit().map(|key| key.code)))
}

fn changed(change: impl FnOnce(&mut MessageBuilder) -> &mut MessageBuilder) -> Option<(u32, Option<u32>)> {
    let mut request = record("a.example", REALM);
    change(&mut request);
    verdict(request)
}

fn nest(builder: &mut MessageBuilder, depth: usize) {
    if depth > 0 {
        builder.group(NESTED, |inner| nest(inner, depth - 1));
    }
}

#[test]
fn each_fault_has_its_result_and_its_avp() {
    assert_eq!(changed(|m| m), None);
    assert_eq!(changed(|m| m.put(AvpKey::new(7777, 0).optional(), "x")), None);
    assert_eq!(changed(|m| m.put(AvpKey::new(7777, 0), "x")), Some((5001, Some(7777))));
    assert_eq!(changed(|m| m.put(base::USER_NAME, [0xFF])), Some((5004, Some(1))));
    assert_eq!(changed(|m| m.put(base::DESTINATION_HOST, "a\nb")), Some((5004, Some(293))));
    assert_eq!(changed(|m| m.put(base::REDIRECT_HOST, "http://a")), Some((5004, Some(292))));
    assert_eq!(changed(|m| m.put(base::ACCOUNTING_REALTIME_REQUIRED, 9_u32)), Some((5004, Some(483))));
    assert_eq!(changed(|m| m.group(base::PROXY_INFO, |_| {})), Some((5005, Some(280))));
    assert_eq!(changed(|m| m.group(NESTED, |g| _ = g.put(base::CLASS, "x"))), Some((5008, Some(25))));
    assert_eq!(changed(|m| m.group(NESTED, |g| _ = g.put(base::USER_NAME, "x"))), Some((5008, Some(1))));
    assert_eq!(changed(|m| m.put(base::ORIGIN_HOST, "b.example")), Some((5009, Some(264))));
    assert_eq!(changed(|m| m.put(base::ORIGIN_STATE_ID, 1_u64)), Some((5014, Some(278))));
    assert_eq!(changed(|m| m.put(base::HOST_IP_ADDRESS, [0, 1, 127])), Some((5014, Some(257))));
    assert_eq!(changed(|m| m.put_raw(&[0, 0, 0, 1])), Some((5014, Some(1))));
    assert_eq!(changed(|m| m.put_raw(&[0, 0, 0, 1, 0x80, 0, 0, 12, 0, 0, 0, 0])), Some((3009, Some(1))));
    assert_eq!(changed(|m| m.put_raw(&[0])), Some((5015, None)));
    assert_eq!(changed(|m| m.set_header(Header { flags: Flags::REQUEST, ..m.header() })), Some((3008, None)));
    assert_eq!(changed(|m| m.set_header(Header { flags: Flags(0xCF), ..m.header() })), None);
    assert_eq!(changed(|m| m.set_header(Header { command: 999, ..m.header() })), Some((3001, None)));
}

#[test]
fn session_id_must_come_first() {
    let mut request = with(start(APP, base::ACCOUNTING), base::USER_NAME, "x");
    request.put_raw(&record("a.example", REALM).into_bytes()[20..]);
    assert_eq!(verdict(request), Some((5005, Some(263))));
}

#[test]
fn a_vendors_application_is_named_exactly_once() {
    let named = |keys: &[AvpKey]| {
        changed(|m| {
            m.group(base::VENDOR_SPECIFIC_APPLICATION_ID, |group| {
                keys.iter().for_each(|key| _ = group.put(*key, 1_u32))
            })
        })
    };
    assert_eq!(named(&[base::VENDOR_ID, base::VENDOR_ID, base::ACCT_APPLICATION_ID]), None);
    assert_eq!(named(&[base::VENDOR_ID]).unwrap().0, 5005);
    assert_eq!(named(&[base::VENDOR_ID, base::AUTH_APPLICATION_ID, base::ACCT_APPLICATION_ID]).unwrap().0, 5009);
}

#[test]
fn a_vendors_application_without_an_id_gets_an_example_of_each_kind() {
    let mut request = record("a.example", REALM);
    request.group(base::VENDOR_SPECIFIC_APPLICATION_ID, |group| _ = group.put(base::VENDOR_ID, 1_u32));
    let fault = Dictionary::base().validate(&request.finish()).unwrap_err();
    let examples = fault.failed_avps().get(base::VENDOR_SPECIFIC_APPLICATION_ID).unwrap().members();
    assert_eq!(
        examples.map(|avp| avp.key()).collect::<Vec<_>>(),
        [base::AUTH_APPLICATION_ID, base::ACCT_APPLICATION_ID]
    );
}

#[test]
fn nesting_is_limited() {
    for (depth, expected) in [(MAX_NESTING, None), (MAX_NESTING + 1, Some((5004, Some(9000))))] {
        let mut request = record("a.example", REALM);
        nest(&mut request, depth);
        assert_eq!(verdict(request), expected);
    }
}

#[test]
fn a_missing_avp_is_shown_inside_its_group_with_a_value_of_zeros() {
    let mut request = record("a.example", REALM);
    request.group(base::EXPERIMENTAL_RESULT, |group| _ = group.put(base::VENDOR_ID, 1_u32));
    let fault = Dictionary::base().validate(&request.finish()).unwrap_err();
    let group = fault.failed_avps().get(base::EXPERIMENTAL_RESULT).unwrap();
    assert_eq!(group.members().get(base::EXPERIMENTAL_RESULT_CODE).unwrap().data(), [0; 4]);
}

#[test]
fn conflicts_are_reported_and_the_first_definition_stays() {
    let mut dictionary = Dictionary::base();
    for text in [dictionaries::BASE, dictionaries::GBA, dictionaries::ZH, dictionaries::ZN, dictionaries::ZPN] {
        assert_eq!(dictionary.load(text).unwrap(), []);
    }
    for (text, named) in [
        ("avp Other 1 UTF8String M", "User-Name"),
        ("avp User-Name 1 Unsigned32 M", "Unsigned32"),
        ("avp user-name 9 1 Time M", "has the name of"),
        ("avp Disconnect-Cause 273 Enumerated M (BORED 3)", "BORED"),
        ("<Proxy-Info> ::= < AVP Header: 284 > { Class }", "another grammar"),
        ("<Hello-Request> ::= < Diameter Header: 257, REQ >", "Capabilities-Exchange-Request"),
    ] {
        let conflicts = dictionary.load(text).unwrap();
        assert!(conflicts.len() == 1 && conflicts[0].to_string().contains(named), "{text}: {conflicts:?}");
    }
    assert_eq!(dictionary.avp_named("User-Name").unwrap().data_type(), DataType::Utf8String);
}

#[test]
fn a_dictionary_with_an_undefined_name_adds_nothing() {
    let mut dictionary = Dictionary::base();
    let error = dictionary.load("avp New 9 Time M <G> ::= < AVP Header: 10 > { Nowhere }").unwrap_err();
    assert!(error.to_string().contains("Nowhere") && dictionary.avp_named("New").is_none());
}
