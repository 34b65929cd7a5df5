use gba::{Guss, Secret, Usim};

use super::*;

const IMPI: &str = "001010000000001@ims.mnc001.mcc001.3gppnetwork.org";
// Test set 1 of TS 35.208.
const K: &str = "465b5ce8b199b49faa5f0a2ee238a6bc";
const OP: &str = "cdc202d5123e20f62b6d676ac72cb318";
const OPC: &str = "cd63cb71954a9f4e48a5994e37a02baf";

fn parse(text: &str) -> Result<Subscribers, String> {
    let text = text.replace("$IMPI", IMPI).replace("$K", K).replace("$OPC", OPC).replace("$OP", OP);
    let parsed = Subscribers::parse(&text, Path::new(""), MncDigits::Two);
    parsed.map(|(subscribers, _)| subscribers).map_err(|mistakes| mistakes[0].to_string())
}

/// The sequence number of the first vector for `IMPI`, as a card with `K` and `OPC` reads it.
fn first_sqn(subscribers: &Subscribers) -> u64 {
    let key = |digits| Secret::from_slice(&hex::decode(digits).unwrap()).unwrap();
    let Ok(Issued::Quintet(vector)) = subscribers.by_private_id(IMPI).unwrap().issue(None, "") else { panic!() };
    Usim::new(Milenage::new(&key(K), key(OPC))).authenticate(&vector.rand, &vector.autn).unwrap().sqn.get()
}

#[test]
fn files_as_people_save_them_read_alike() {
    for text in [
        "impi,k,opc\n$IMPI,$K,$OPC",
        "IMPI;K;OPc\n$IMPI;$K;$OPC\n;;\n",
        "Subscribers, lab 3\n\nimpi\tk\topc\n\n$IMPI\t$K\t$OPC\n",
        "sep=;\nOPc ; Ki ; IMSI\n $OPC ; $K ; 001010000000001\n",
        "# impi, k, opc, op\n\"impi\", \"k\", \"opc\",,\n\"$IMPI\", \"$K\", \"$OPC\",,\nimpi,k,opc\n",
        "#impi,k,op\n# it's \"one\n'001010000000001,=\"$K\",0x$OP\n",
        ",impi|x,impi,k,opc,op,note\n,,$IMPI,46 5B 5C E8 B1 99 B4 9F AA 5F 0A 2E E2 38 A6 BC,$OPC,$OP,\"a\nb\"\n",
    ] {
        let subscribers = parse(text).unwrap_or_else(|mistake| panic!("{text}: {mistake}"));
        assert_eq!((subscribers.len(), first_sqn(&subscribers)), (1, 33), "{text}");
    }
}

#[test]
fn sqn_is_decimal_or_twelve_hexadecimal_digits() {
    for sqn in ["4096", "0x1000", "000000001000"] {
        assert_eq!(first_sqn(&parse(&format!("impi,k,opc,sqn\n$IMPI,$K,$OPC,{sqn}")).unwrap()), 4096 + 33);
    }
}

#[test]
fn mistakes_name_their_cell_and_quote_nothing() {
    let header = "Title\nimpi,k,opc,op,sqn,public_ids,uicc,kind,password,guss\n\n# comment\n";
    for (row, place, advice) in [
        ("1.01E+12,$K,$OPC", "line 5, cell A5 (column impi)", "spreadsheet"),
        ("1010000000001,$K,$OPC", "cell A5", "leading zeros"),
        ("1010000000001.0,$K,$OPC", "cell A5", "spreadsheet"),
        (",$K,$OPC", "cell A5", "empty"),
        ("$IMPI,\"1,12233E+31\",$OPC", "cell B5 (column k)", "spreadsheet"),
        ("$IMPI,11223344556677900000000000000000,$OPC", "cell B5", "rounded"),
        ("$IMPI,$Kff,$OPC", "cell B5", "34"),
        ("$IMPI,$K,g$OPC", "cell C5", "character 1"),
        ("$IMPI,$K", "cell C5", "empty"),
        ("$IMPI,$K,$OPC,$OPC", "cell C5", "does not follow"),
        ("$IMPI,$K,$OPC,,$K", "cell E5", "48 bits"),
        ("$IMPI,$K,$OPC,,,alice", "cell F5", "sip:"),
        ("$IMPI,$K,$OPC,,,\"tel:+1555\nb,$K,$OPC,,,,,,,", "cell F5", "quote"),
        ("$IMPI,$K,$OPC,,,,GBA_U,2G", "cell G5", "3G"),
        ("$IMPI,$K,$OPC,,,,GBA_U,,,<guss/>", "cell G5", "says otherwise"),
        ("$IMPI,$K,$OPC,,,,,5G", "cell H5", "Digest"),
        ("$IMPI,,,,,,,Digest", "cell I5", "password"),
        ("$IMPI,$K,$OPC,,,,,,,$K", "cell J5", "no such file"),
        ("$IMPI,$K,$OPC,,,,,,,<guss>", "cell J5", "no GUSS"),
        ("$IMPI,$K,$OPC,,,,,,,,$K", "cell K5", "longer than the header"),
        ("$IMPI,$K,$OPC\n\n001010000000001,$K,$OPC", "cell A7", "line 5 has the same IMPI"),
        ("a,$K,$OPC,,,tel:+15550100\nb,$K,$OPC,,,15550100", "cell F6", "line 5 has the same public"),
    ] {
        let mistake = parse(&format!("{header}{row}\n")).err().unwrap_or_else(|| panic!("{row} passed"));
        assert!(mistake.contains(place) && mistake.contains(advice), "{row}: {mistake}");
        assert!(!mistake.contains(&K[..8]) && !mistake.contains(&OPC[..8]), "{mistake}");
    }
}

#[test]
fn faults_of_the_whole_file_are_named() {
    for (text, expected) in [
        ("", "no header"),
        ("$IMPI,$K,$OPC", "no header"),
        ("impi,opc\n", "no column k"),
        ("\nimpi,k\n", "line 2: the header has no column opc"),
        ("impi,k,ki,opc\n", "cell C1: column B is k too"),
        ("impi,k,opc\n", "no subscriber"),
        (&format!("impi,k,opc\n{}", ",".repeat(2 << 20)), "line 2: it is longer than 1 MiB"),
        ("impi,k,opc,msisdn\na,$K,$OPC,+1 555 0100\nb,$K,$OPC,15550100", "cell D3 (column msisdn): line 2 has"),
    ] {
        let mistake = parse(text).err().unwrap();
        assert!(mistake.contains(expected), "{text:.80}: {mistake}");
    }
}

#[test]
fn public_identities_are_found_in_any_spelling_and_fill_the_guss() {
    let text = "impi,k,opc,impu,uicc\n$IMPI,$K,$OPC,sip:Al@home.example;user=ip;tel:+1-555-0100,gba-u\n";
    let subscribers = parse(text).unwrap();
    for known in ["SIP:Al@HOME.example;user=ip", "tel:+15550100", "15550100"] {
        assert!(subscribers.by_public_id(known).is_some(), "{known}");
    }
    assert!(subscribers.by_public_id("sip:al@home.example;user=ip").is_none());
    let guss = subscribers.by_private_id("001010000000001").unwrap().guss();
    let settings = Guss::parse(&guss).unwrap().settings().unwrap();
    assert_eq!(settings.uicc_type, Some(UiccType::GbaU));
    assert_eq!(settings.usses[0].uids, ["sip:Al@home.example;user=ip", "tel:+1-555-0100"]);
}
