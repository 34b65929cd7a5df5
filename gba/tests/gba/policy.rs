//! Names, policies and identities.

use super::*;

#[test]
fn a_wildcard_stands_for_exactly_one_label() {
    let names: NameSet =
        ["*.Home.Example", "one.other.example"].map(|name| name.parse().unwrap()).into_iter().collect();
    for name in ["a.home.example", "A.HOME.example", "One.Other.Example"] {
        assert!(names.covers(name), "{name}");
    }
    for name in ["home.example", ".home.example", "a.b.home.example", "*.home.example", "a b.home.example", ""] {
        assert!(!names.covers(name), "{name}");
    }
    for name in ["ahome.example", "a.home.example.", "a.home.example.x", "x.one.other.example", "a\0.home.example"] {
        assert!(!names.covers(name), "{name}");
    }
}

#[test]
fn patterns_are_strict() {
    for pattern in ["*", "a*.example", "a.*.example", "*.*.example"] {
        assert_eq!(pattern.parse::<NamePattern>(), Err(PatternError::Wildcard), "{pattern}");
    }
    for pattern in ["", "*.", "a..example", "a.example.", "a b", "https://a.example"] {
        assert_eq!(pattern.parse::<NamePattern>(), Err(PatternError::Syntax), "{pattern}");
    }
}

#[test]
fn a_hosts_own_policy_wins_in_either_order() {
    for hosts in [["*.home.example", "naf.home.example"], ["naf.home.example", "*.home.example"]] {
        let mut policies = Policies::default();
        hosts.iter().for_each(|host| policies.insert(NafPolicy::new(host.parse().unwrap())).unwrap());
        let found = |host| policies.get(host).map(|policy| policy.host.to_string());
        assert_eq!(found("NAF.home.example").unwrap(), "naf.home.example");
        assert_eq!(found("other.home.example").unwrap(), "*.home.example");
        assert_eq!(found("naf.other.example"), None);
        assert!(policies.insert(NafPolicy::new("NAF.home.example".parse().unwrap())).is_err());
    }
}

#[test]
fn policy_checks_the_fqdn_that_enters_the_kdf() {
    // A full-width full stop is a dot after NFKC, so this is two labels.
    let two_labels = NafId::new("a\u{ff0e}b.home.example", [0; 5]).unwrap();
    assert_eq!(naf_policy().check_fqdn(&two_labels), Err(Denial::Fqdn));
}

#[test]
fn gsids_need_their_rights() {
    let policy = naf_policy();
    assert_eq!(policy.check_gsids(&gsids(&[4, 1])), Ok(()));
    assert_eq!(policy.check_gsids(&gsids(&[1, 7])), Err(Denial::Gsid(7)));
}

#[test]
fn gsids_are_digits_kept_once_and_bounded() {
    let mut list = Gsids::default();
    ["4", "004", "4294967295"].iter().for_each(|digits| list.insert_digits(digits.as_bytes()).unwrap());
    assert_eq!(list.as_slice(), [4, u32::MAX]);
    for digits in ["", "+1", "1 ", "x", "4294967296"] {
        assert_eq!(list.insert_digits(digits.as_bytes()).unwrap_err().field, Field::Gsid);
    }
    assert_eq!((100..1000).take_while(|gsid| list.insert(*gsid).is_ok()).count(), 254);
}

#[test]
fn a_bare_imsi_becomes_an_impi() {
    let impi = |id: &str, digits| Impi::from_private_id(id, digits).unwrap().as_str().to_owned();
    assert_eq!(impi("234150999999999", MncDigits::Two), "234150999999999@ims.mnc015.mcc234.3gppnetwork.org");
    assert_eq!(impi("310150123456789", MncDigits::Three), "310150123456789@ims.mnc150.mcc310.3gppnetwork.org");
    assert_eq!(impi("1234@home.example", MncDigits::Two), "1234@home.example");
}

#[test]
fn only_its_own_domain_makes_digits_an_imsi() {
    for (domain, derived) in [
        ("", true),
        ("@ims.mnc015.mcc310.3gppnetwork.org", true),
        ("@IMS.mnc150.mcc310.3gppnetwork.org", true),
        ("@ims.mnc151.mcc310.3gppnetwork.org", false),
        ("@home.example", false),
        ("@", false),
    ] {
        let impi = Impi::new(format!("310150123456789{domain}")).unwrap();
        assert_eq!(impi.derived_imsi(), derived.then_some("310150123456789"), "{domain}");
    }
}

#[test]
fn an_impi_enters_the_kdf_normalised_and_in_its_own_case() {
    let ks = Ks::new(&Secret::new([1; 16]), &Secret::new([2; 16]));
    let key =
        |impi| Derivation::gba_me(&ks, &[3; 16], &Impi::new(impi).unwrap()).naf_key(&NafId::parse(NAF_ID).unwrap());
    assert_eq!(key("\u{fb01}e\u{301}@home.example"), key("fi\u{e9}@home.example"));
    assert_ne!(key("Alice@home.example"), key("alice@home.example"));
}

#[test]
fn a_btid_holds_its_rand_and_domain() {
    let btid = Btid::parse(Btid::new(&[0xfb; 16], "bsf.home.example").as_str().as_bytes()).unwrap();
    assert_eq!(btid.as_str(), "+/v7+/v7+/v7+/v7+/v7+w==@bsf.home.example");
    assert_eq!((btid.rand(), btid.domain()), (Some([0xfb; 16]), Some("bsf.home.example")));
}
