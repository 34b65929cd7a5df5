//! Mistakes in the configuration, as `check` names them.

use crate::support::Authority;
use crate::support::network::{BSF, Plan};

const TLS: &str = "[tls]\ncert = 'bsf.pem'\nkey = 'bsf.key'\nca = 'ca.pem'";

/// Checks that the mistake is reported with `message`, on the line marked `#!`.
#[track_caller]
pub fn assert_reported(plan: &Plan, message: &str) {
    let line = plan.config.lines().position(|line| line.contains("#!")).unwrap() + 1;
    let error = plan.folder.run(&plan.save("check")).fails_with(2);
    assert!(error.contains(&format!("bsf.toml, line {line}: ")) && error.contains(message), "{message}: {error}");
}

#[test]
fn each_mistake_is_named_with_its_line() {
    for (old, new, message) in [
        ("push = true", "psuh = true #!", "unknown key `psuh`"),
        ("push = true", "push = 'yes' #!", "naf.push: invalid type: string \"yes\", expected true or false"),
        ("push = true", "rate = '5' #!", "\"5\" is not a rate"),
        ("push = true", "gsids = [\n1,\n-4, #!\n]", "-4"),
        ("push = true", "group = \u{201c}home\u{201d} #!", "typographic quotes"),
        ("push = true", "[[naf]]\nhost = 'NAF.home.example' #!", "has a [[naf]] already"),
        ("push = true", "[[naf]]\nhost = 'a.*.example' #!", "\"a.*.example\": a wildcard"),
        ("push = true", "[[naf]] #!\npush = true", "missing key `host`"),
        ("[[naf]]", "[naf] #!", "[[like_this]]"),
        ("timeout = \"50s\"", "timeout = 5 #!", "a duration with its unit"),
        ("timeout = \"50s\"", "timeout = '0s' #!", "above zero"),
        ("timeout = \"50s\"", "timeout = '2y' #!", "over the limit"),
        ("timeout = \"50s\"", "watchdog = '5s' #!", "node.watchdog: 5s is too short"),
        ("timeout = \"50s\"", "max_message = '1GiB' #!", "between 4KiB and 16MiB"),
        ("timeout = \"50s\"", "duplicate_cache = '2GiB' #!", "over the limit of 1GiB"),
        ("timeout = \"50s\"", "max_pending = 0 #!", "above 0"),
        ("timeout = \"50s\"", "relay = true #!", "a BSF cannot be a relay"),
        ("timeout = \"50s\"", "dictionaries = ['absent.dict'] #!", "absent.dict: no such file"),
        ("listen = [", "listen = [\n'tls://127.0.0.1:1', #!\n", "TLS needs a [tls] table"),
        ("listen = [", "listen = ['tcp://[::1]:1',\n'tcp://[::1]:1', #!\n", "the port of an earlier address"),
        ("listen = [", "listen = [\n'udp://127.0.0.1:1', #!\n", "udp://127.0.0.1:1"),
        ("[bsf]", "[bsf]\nmnc_digits = 4 #!", "2 or 3 digits"),
        ("[bsf]", "[audit]\nfile = 'absent/audit.log' #!", "there is no folder absent"),
        ("[bsf]", "[log]\nlevel = 'loud' #!", "\"loud\" is not a level"),
        ("[bsf]", "[[peer]]\nhost = 'a.example' #!", "could never get in"),
        ("[bsf]", "[[peer]]\nhost = 'a example' #!", "is not a DNS name"),
        ("[bsf]", "[[peer]]\nhost = 'a.example'\nfrom = ['10.0.0.0/33'] #!", "10.0.0.0/33"),
        ("[[route]]", "[[peer]]\nhost = 'NAF.home.example' #!\n[[route]]", "has a [[peer]] already"),
        ("[[route]]", "role = 'zn-proxy' #!\n[[route]]", "TLS needs a [tls] table"),
        ("[[route]]", "rate = '1/min' #!\n[[route]]", "at least 1/s"),
        ("peers = [", "peers = [\n'nobody.example', #!\n", "nobody.example is not the host of any [[peer]]"),
        ("[[naf]]", "[[route]]\nrealm = 'Home.example' #!\npeers = []\n[[naf]]", "has a [[route]] for this"),
    ] {
        let mut plan = Plan::new();
        plan.edit(old, new);
        assert_reported(&plan, message);
    }
}

#[test]
fn a_file_of_tls_that_cannot_be_used_is_named() {
    for (old, new, message) in [
        ("key = 'bsf.key'", "key = 'absent.key' #!", "tls.key: absent.key"),
        ("key = 'bsf.key'", "key = 'other.key' #!", "tls.key: other.key"),
        ("ca = 'ca.pem'", "ca = 'bsf.key' #!", "tls.ca: bsf.key"),
        ("connect =", "cert = 'bsf.pem' #!\nconnect =", "`cert` needs `key`"),
        ("connect = \"", "role = 'zn-proxy'\nconnect = 'tcp://127.0.0.1:1' #!", "only over TLS"),
    ] {
        let mut plan = Plan::new().with(TLS);
        let ca = Authority::new(&plan.folder, "ca");
        ca.issue("bsf", &[BSF]);
        ca.issue("other", &[BSF]);
        plan.edit(old, new);
        assert_reported(&plan, message);
    }
}

#[test]
fn an_expired_or_misnamed_certificate_is_a_warning() {
    let plan = Plan::new().with(TLS);
    Authority::new(&plan.folder, "ca").issue_until("bsf", &["other.example"], 2001);
    let checked = plan.folder.run(&plan.save("check"));
    assert!(checked.stderr.contains("expired on 2001") && checked.stderr.contains("does not name"), "{checked:?}");
    checked.succeeds();
}

#[test]
fn a_bsf_with_no_way_to_its_hss_is_a_warning() {
    let mut plan = Plan::new();
    assert_eq!(plan.folder.run(&plan.save("check")).stderr, "");
    plan.edit("[bsf]", "[bsf]\nhss_realm = 'core.example'");
    let checked = plan.folder.run(&plan.save("check"));
    assert!(checked.stderr.contains("no [[route]] for Zh leads to core.example"), "{checked:?}");
    checked.succeeds();
}

#[test]
fn paths_are_relative_to_the_file_however_it_was_saved() {
    let mut plan = Plan::new();
    plan.edit("timeout = \"50s\"", "dictionaries = ['vendor.dict']");
    let windows = |text: &str| text.replace('\n', "\r\n").encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
    plan.folder.write("etc/vendor.dict", windows("avp Vendor-Hint 70000 UTF8String M\n"));
    plan.folder.write("etc/bsf.toml", windows(&plan.config));
    let summary = plan.folder.run(&["check", "--config", "etc/bsf.toml", "--json"]).json();
    assert_eq!((&summary["valid"], &summary["peers"]), (&true.into(), &2.into()));
}

#[test]
fn the_packaged_sample_is_valid_with_its_examples_switched_on_too() {
    let (mut plan, sample) = (Plan::new(), include_str!("../packaging/bsf.toml"));
    plan.config = sample.to_owned();
    plan.folder.run(&plan.save("check")).succeeds();

    // An example is a comment with no space after its sign.
    let lines = sample.lines().map(|line| line.strip_prefix('#').filter(|rest| !rest.starts_with(' ')).unwrap_or(line));
    plan.config = lines.collect::<Vec<_>>().join("\n").replace("/var/log/bsf-node/", "");
    let ca = Authority::new(&plan.folder, "ca");
    ca.issue("bsf", &[BSF]);
    ca.revoke("ca", &[]);
    let checked = plan.folder.run(&plan.save("check"));
    assert_eq!(checked.stderr, "");
    assert!(checked.succeeds().contains("2 peers"));
}
