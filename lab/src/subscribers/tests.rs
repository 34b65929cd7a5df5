use gba::{Guss, Secret, Usim};

use super::*;

const IMPI: &str = "001010000000001@ims.mnc001.mcc001.3gppnetwork.org";
// Test set 1 of TS 35.208.
const K: &str = "465b5ce8b199b49faa5f0a2ee238a6bc";
const OP: &str = "cdc202d5123e20f62b6d676ac72cb318";
const OPC: &str = "cd63cb71954a9f4e48a5994e37a02baf";

fn parse(text: &str) -> Result<Subscribers, String> {
    let text = text.replace("$IMPI", IMPI).replace("$K", K).replace("$OPC", OPC).replace("$OP", OP);
    let parsed = Subscribers::parse(text.as_bytes(), Path::new(""), MncDigits::Two);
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

const IMSI: &str = "001010000000001";
const SRSRAN: &str = "#\n# Kept in this format: \"Name,Auth,IMSI,Key,OP_Type,OP/OPc,AMF,SQN,QCI,IP_alloc\"\n\
                      # Key: the UE's key, and the IMSI, with OP or OPc\n";
const FHOSS_ROW: &str = "(4,1,'$IMPI',0x$K,127,1,'\\0\\0',0x$OP,'000000001000','','',1,600,1)";

fn warnings(text: &str) -> String {
    let text = text.replace("$K", K).replace("$OPC", OPC);
    Subscribers::parse(text.as_bytes(), Path::new(""), MncDigits::Two).unwrap().1.join("\n")
}

#[test]
fn other_programs_files_give_the_cards_keys_and_sequence_number() {
    for text in [
        &format!("{SRSRAN}ue1,mil,$IMSI,$K,opc,$OPC,8000,000000001000,7,dynamic\n"),
        &format!("{SRSRAN}ue1,mil,$IMSI,$K,op,$OP,8000,000000001000,7,172.16.0.2\n"),
        "ue1,mil,$IMSI,$K,op,$OP,8000,000000001000,7,dynamic\n",
        "IMSI,Key,OP_Type,OPc,sqn\n$IMSI,$K,op,$OP,4096\n",
        "IMSI,Key,OP_Type,OP,sqn\n$IMSI,$K,OPC,$OPC,4096\n",
        "imsi,msisdn,security.k,security.op,security.opc,security.sqn\n$IMSI,\"[\"\"33\"\"]\",$K,,$OPC,4096\n",
        "impi,imsi,Ki (hex),OPc value,SQN,r1,c5,res_len\n$IMPI,999,$K,$OPC,4096,40,08,8\n",
        "PIN1 ICCID  IMSI KI\tOPC SQN KIC1\n1234 8900100000000000001 $IMSI  $K $OPC 4096 $OP\n",
        "*HEADER\nCustomer: Lab, Inc.\nVar_In_List:\nIMSI: $IMSI\nvar_out:IMSI/KI/OPC/SQN\n809$IMSI $K $OPC 4096\n",
        "Var_Out: IMSI/KI/OPC/SQN\n$IMSI,$K,$OPC,4096\n",
        "Var_Out: IMSI, KI, OPC, SQN\n$IMSI $K $OPC 4096\n",
        "IMSI (15 digits),Ki (128 bits),OPc (16 bytes),SQN,MSISDN\nIMSI$IMSI,$K,$OPC,4096,N/A\n",
        r#"{"count":1,"subscribers":[{"imsi":"$IMSI","k":"$K","opc":"$OPC","sqn":4096}]}"#,
        "imsi,ki,opc,sqn\n080910100000000010,$K,$OPC,4096\n",
        "imsi\tmsisdn\tkey\top\tOPc\tsqn\tpassword\n$IMSI\tNULL\t$K\t\\N\t$OPC\t00000000000000004096\tNULL\n",
        "+--+--+\n| imsi | k | opc | sqn |\n+--+--+\n| $IMSI | $K | $OPC | 4096 |\n+--+--+\n1 row in set (0.00 sec)\n",
        r#"{"_id":{"$oid":"1"},"imsi":"$IMSI","msisdn":[],"slice":[{"sst":1}],"ambr":{"uplink":{"value":1}},
            "security":{"k":"$K","op":null,"opc":"$OPC","amf":"8000","sqn":{"$numberLong":"4096"}}}"#,
        r#"[{"ueId":"imsi-$IMSI","authenticationMethod":"5G_AKA","sequenceNumber":"000000001000","opc":{"opcValue":""},
             "permanentKey":{"permanentKeyValue":"$K","encryptionKey":0,"encryptionAlgorithm":0},
             "milenage":{"op":{"opValue":"$OP","encryptionKey":0}}}]"#,
        r#"// From the UDR
            {"supi":"imsi-$IMSI","encPermanentKey":"$K","encOpcKey":"$OPC","algorithmId":"milenage",
            "sequenceNumber":{"sqn":"000000001000","sqnScheme":"GENERAL","lastIndexes":{"ausf":0}}}"#,
        r#"-- it's a dump
           INSERT INTO `Other` (`ueid`, `plmn`) VALUES ('$IMSI', 'a;b');
           INSERT INTO `Auth` (`ueid`, `encPermanentKey`, `protectionParameterId`, `sequenceNumber`, `algorithmId`,
             `encOpcKey`, `encTopcKey`, `supi`) VALUES
           ('$IMSI', '$K', '$K', '{\"sqn\": \"000000001000\", \"lastIndexes\": {\"ausf\": 0}}', 'milenage', '$OPC', NULL, '$IMSI')
           ON DUPLICATE KEY UPDATE ueid = VALUES(ueid);"#,
        "/*!40101 SET NAMES utf8 */;\nCREATE TABLE IF NOT EXISTS `users` (`imsi` varchar(15) COMMENT 'a, b',\n\
         `state` enum('A','B'), `key` varbinary(16), `sqn` bigint(20), `OPc` varbinary(16), PRIMARY KEY (`imsi`), KEY `i` (`sqn`));\n\
         LOCK TABLES `users` WRITE;\nINSERT INTO `users` VALUES ('$IMSI','A',0x$K,000000004096,UNHEX('$OPC'));",
        &format!("USE hss_db;\nINSERT INTO `impi` VALUES {FHOSS_ROW};"),
        "CREATE TABLE public.auc (imsi text);\nCOPY public.auc (imsi, ki, opc, op, sqn) FROM stdin;\n$IMSI\t$K\t\\\\x$OPC\t\\N\t4096\n\\.\n",
    ] {
        let subscribers = parse(&text.replace("$IMSI", IMSI)).unwrap_or_else(|mistake| panic!("{text}: {mistake}"));
        assert_eq!((subscribers.len(), first_sqn(&subscribers)), (1, 4096 + 33), "{text}");
    }
}

#[test]
fn a_dump_may_have_its_keys_as_raw_octets() {
    let raw = |key| {
        let escaped = |octet| if b"'\\".contains(&octet) { vec![b'\\', octet] } else { vec![octet] };
        hex::decode(key).unwrap().into_iter().flat_map(escaped).collect::<Vec<_>>()
    };
    let head = format!("INSERT INTO users (imsi, `key`, OPc) VALUES ('{IMSI}',_binary '");
    let dump = [head.as_bytes(), &raw(K), b"','", &raw(OPC), b"');\r\n"].concat();
    assert_eq!(first_sqn(&Subscribers::from_file(&dump, Path::new("a.sql"), MncDigits::Two).unwrap()), 33);
    assert!(parse(&String::from_utf8_lossy(&dump)).err().unwrap().contains("--hex-blob"));
}

#[test]
fn fhoss_gives_the_guss_its_card_lifetime_and_public_identities() {
    let links =
        "INSERT INTO impi_impu VALUES (1,4,7,0);\nINSERT INTO impu VALUES (7,'sip:al@home.example',0),(8,'sip:b@c',0);";
    let subscribers = parse(&format!("INSERT INTO impi VALUES {FHOSS_ROW};\n{links}")).unwrap();
    let settings = Guss::parse(&subscribers.by_private_id(IMPI).unwrap().guss()).unwrap().settings().unwrap();
    assert_eq!((settings.uicc_type, settings.lifetime), (Some(UiccType::GbaU), Some(600)));
    assert_eq!(settings.usses[0].uids, ["sip:al@home.example"]);
}

#[test]
fn no_column_that_bears_on_the_keys_is_passed_over() {
    for (heading, cell, advice) in [
        ("OP_Type", "1", "OP or OPc"),
        ("op,OP_Type", ",op", "column op is empty"),
        ("Auth", "xor", "XOR"),
        ("algorithmId", "7", "not known"),
        ("TOPc", "$K$K", "TUAK"),
        ("K4SNO", "3", "encrypted"),
        ("protectionParameterId", "hsm1", "encrypted"),
        ("r3", "17", "constants"),
        ("RES length", "4", "8 octets"),
        ("op_is_opc", "0", "may bear on the keys"),
        ("variant", "OP", "may bear on the keys"),
        ("USEOPC", "false", "may bear on the keys"),
        ("key_type", "EncKey", "may bear on the keys"),
        ("auth_type", "COMP128v1", "may bear on the keys"),
        ("Transport key index", "3", "encrypted"),
        ("Ki encrypted", "yes", "may bear on the keys"),
    ] {
        let mistake = parse(&format!("impi,k,opc,{heading}\n$IMPI,$K,$OPC,{cell}\n"))
            .err()
            .unwrap_or_else(|| panic!("{heading}"));
        assert!(mistake.starts_with("line 2, cell") && mistake.contains(advice) && !mistake.contains(K), "{mistake}");
    }
}

#[test]
fn each_of_several_joined_files_has_its_own_columns() {
    for second in ["impi,k,op\n$IMPI,$K,$OP", "\nopc,k,IMSI\n$OPC,$K,$IMPI"] {
        let subscribers = parse(&format!("impi,k,opc\na@home.example,$K,$OPC\n{second}")).unwrap();
        assert_eq!((subscribers.len(), first_sqn(&subscribers)), (2, 33), "{second}");
    }
}

#[test]
fn a_transport_key_in_a_vendors_title_draws_a_warning() {
    let said = |key| warnings(&format!("Customer: Lab\nTransport_Key: {key}\nVar_Out: IMSI/KI/OPC\n{IMSI} $K $OPC\n"));
    assert!(said("001").starts_with("line 2: the keys may be encrypted"));
    assert_eq!(said("000"), "");
}

#[test]
fn whatever_is_left_out_is_counted_and_said() {
    let row = |auth, last| format!("ue,{auth},00101000000000{last},$K,opc,$OPC,8000,000000001000,7,dynamic\n");
    let said = warnings(&[SRSRAN.into(), row("xor", 2), row("mil", 1)].concat());
    for expected in
        ["ignoring the column(s) Name, QCI, IP_alloc", "line 4, cell B4 (column algorithm)", "1 row(s) cannot"]
    {
        assert!(said.contains(expected), "{said}");
    }
    let rows =
        "('20834123456789','1','$K','$OPC'),\n('001010000000002','1','$K','$OPC'),\n('001010000000003',NULL,'$K',NULL)";
    let said = warnings(&format!("INSERT INTO users (imsi, msisdn, k, opc) VALUES {rows};"));
    for expected in ["line 3 (column opc): it is empty", "1 row(s) cannot", "1 row(s) are served without their public"]
    {
        assert!(said.contains(expected), "{said}");
    }
}

#[test]
fn a_refusal_names_its_real_cause() {
    for (text, expected) in [
        (
            "Title\ncard,secret,variant\n1,$K,$OPC",
            "line 2: the header has no column impi (or imsi); if it is among card, secret",
        ),
        ("imsi;secret;variant\n1;$K;$OPC", "no column k (or ki); if it is among secret, variant"),
        ("IMSI EKI OPC\n1 $K $OPC", "no column k (or ki); if it is among EKI"),
        ("imsi,k,OP/OPc\n$IMPI,$K,$OPC", "no column op_type"),
        ("imsi,k,OP(c)\n$IMPI,$K,$OPC", "no column op_type"),
        ("impi,k,opc\n$IMPI,$K,$OPC\nimpi,k,secret\na@b,$K,$OP", "line 3: the header has no column opc"),
        ("IMSI KI OPC PIN\n$IMPI $K $OPC", "3 cells, and the header 4"),
        ("INSERT INTO users VALUES ('1','$K');", "does not name this table's columns"),
        (
            "INSERT INTO a (b) VALUES (1);\nINSERT INTO u (imsi, k) VALUES ('1','$K');",
            "line 2: the header has no column opc",
        ),
        ("INSERT INTO u (impi, k, opc) VALUES ('a','$K','$OPC'),\n('b','$K", "line 2: this row is never closed"),
        ("INSERT INTO u (impi, k, opc) VALUES ('a',@k,'$OPC');", "(column k): the dump computes"),
        (
            "INSERT INTO u (impi, k, opc) VALUES ('a','$K','$OPC');\nUPDATE u SET k = '$OP';",
            "line 2: this statement changes",
        ),
        ("CREATE TABLE u (impi text);", "inserts no rows"),
        ("{\n imsi: '1' }", "line 2: this is not valid JSON"),
    ] {
        let mistake = parse(text).err().unwrap_or_else(|| panic!("{text} passed"));
        assert!(mistake.contains(expected) && !mistake.contains(&K[..8]), "{text}: {mistake}");
    }
}

#[test]
fn damage_gives_no_panic_and_no_key_in_a_message() {
    let mut rng = fastrand::Rng::with_seed(1);
    for text in [
        format!("{SRSRAN}ue1,mil,{IMSI},{K},op,{OP},8000,000000001000,7,dynamic\n"),
        format!("var_out: IMSI/KI/OPC\n{IMSI} {K} {OPC}\n"),
        format!(r#"[{{"imsi":"{IMSI}","msisdn":["1"],"security":{{"k":"{K}","opc":"{OPC}","sqn":97}}}}]"#),
        format!("CREATE TABLE u (imsi text, k blob, op blob);\nINSERT INTO u VALUES ('{IMSI}',0x{K},X'{OP}');"),
    ] {
        for _ in 0..150 {
            let mut file = text.clone().into_bytes();
            for _ in 0..rng.usize(1..5) {
                let at = rng.usize(..file.len());
                file[at] = *rng.choice(b"\n ,;()'\"`\\#:{[0x\xe9").unwrap();
            }
            let said = match Subscribers::parse(&file, Path::new(""), MncDigits::Two) {
                Ok((_, warnings)) => warnings.concat(),
                Err(mistakes) => mistakes.iter().map(ToString::to_string).collect(),
            };
            assert!(!said.contains(&K[..12]) && !said.contains(&K[20..]), "{said}");
        }
    }
}
