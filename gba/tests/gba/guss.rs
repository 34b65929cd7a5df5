//! A GUSS in every spelling, and what a NAF gets of it.

use super::*;

pub(super) const PLAIN: &str = concat!(
    r#"<guss xmlns="urn:3gpp:gba:GBAGUSSSchema-R9:2010-02" id="a"><bsfInfo><uiccType>GBA_U</uiccType>"#,
    r#"<lifeTime>600</lifeTime></bsfInfo><ussList><uss id="1" type="1"><uids><uid>any</uid></uids></uss>"#,
    r#"<uss id="1" type="1" nafGroup="visited"><uids><uid>guest</uid></uids></uss>"#,
    r#"<uss id="1" type="1" nafGroup="home"><uids><uid>zoé&amp;co</uid></uids><flags><flag>2</flag></flags>"#,
    r#"<Extension><keyChoice>UICC-based-key</keyChoice></Extension></uss>"#,
    r#"<uss id="4" type="4" nafGroup="visited"/><uss id="7" type="7"/></ussList></guss>"#,
);

fn spellings() -> Vec<Vec<u8>> {
    let prefixed = PLAIN.replace('<', "<g:").replace("<g:/", "</g:").replace("xmlns", "xmlns:g");
    let declared = |encoding| format!("<?xml version='1.0' encoding='{encoding}'?>\r\n{PLAIN}");
    let texts = [
        PLAIN.to_owned(),
        prefixed.replace(" nafGroup", " g:nafGroup"),
        prefixed,
        PLAIN.replace("<guss xmlns", "<g:guss xmlns:g").replace("</guss", "</g:guss"),
        PLAIN.replace("urn:3gpp:gba:GBAGUSSSchema-R9:2010-02", "guss-schema-of-CN4"),
        PLAIN.replace(r#" xmlns="urn:3gpp:gba:GBAGUSSSchema-R9:2010-02""#, ""),
        PLAIN.replace('"', "'").replace('=', " =\t").replace("><", " >\r\n  <").replace("/ >", " />"),
        PLAIN.replace("GBA_U", "\n GBA<!-- <uiccType> -->&#95;<![CDATA[U]]> ").replace("600", "+0600"),
        PLAIN.replace("\"home\"", "\"h&#x6F;me\"").replace("id=\"1\"", "id=\"&#49;\""),
        PLAIN.replace("zoé&amp;co", "<![CDATA[zoé&co]]>"),
        PLAIN.replace("<ussList>", r#"<ussList><!--<uss id="4"/>--><?p <uss id="4"/>?><x:uss xmlns:x="x" id="4"/>"#),
        PLAIN.replace("<bsfInfo>", r#"<Extension><ussList><uss id="4"/></ussList></Extension><bsfInfo>"#),
        format!("\u{feff}<!-- a --><?b c?>\n{PLAIN}<!-- d -->\n\0"),
        declared("UTF-16"),
    ];
    let mut documents: Vec<_> = texts.into_iter().map(String::into_bytes).collect();
    documents.push(declared("ISO-8859-1").chars().map(|c| c as u8).collect());
    for text in [format!("\u{feff}{}\0", declared("UTF-16")), PLAIN.into()] {
        documents.push(text.encode_utf16().flat_map(u16::to_le_bytes).collect());
        documents.push(text.encode_utf16().flat_map(u16::to_be_bytes).chain([0]).collect());
    }
    documents
}

#[test]
fn every_spelling_reads_alike() {
    let uids = vec!["zoé&co".into()];
    let expected =
        [Uss { gsid: 1, gs_type: 1, naf_group: None, uids, flags: vec![2], key_choice: Some(KeyChoice::Uicc) }];
    for document in spellings() {
        let shown = String::from_utf8_lossy(&document);
        let guss = Guss::parse(&document).unwrap_or_else(|error| panic!("{shown}: {error}"));
        assert_eq!((guss.uicc_type(), guss.lifetime()), (UiccType::GbaU, Some(600)), "{shown}");
        let list = released(&document, &[1, 4, 7, 9]).unwrap().unwrap();
        assert_eq!(list.entries().unwrap(), expected, "{shown}");
        assert!(!list.as_xml().contains("nafGroup"), "{shown}");
    }
}

#[test]
fn a_uss_is_copied_whole_with_the_bindings_that_it_needs() {
    let guss = r#"<g:guss xmlns:g="g" xmlns:v="old" xmlns:w='w' id="secret"><g:ussList xmlns:v="new" note="secret">
        <g:uss nafGroup="home" id="4" w:a="nafGroup"><v:x>&#60;<!--c--></v:x></g:uss></g:ussList></g:guss>"#;
    let expected = concat!(
        r#"<?xml version="1.0" encoding="UTF-8"?><g:ussList xmlns:g="g" xmlns:w='w' xmlns:v="new">"#,
        r#"<g:uss id="4" w:a="nafGroup"><v:x>&#60;<!--c--></v:x></g:uss></g:ussList>"#
    );
    assert_eq!(released(guss.as_bytes(), &[4]).unwrap().unwrap().as_xml(), expected);
}

#[test]
fn a_naf_of_no_group_or_another_gets_only_the_uss_of_no_group() {
    let guss = Guss::parse(PLAIN.as_bytes()).unwrap();
    for group in [None, Some("Home".into())] {
        let mut policy = naf_policy();
        policy.group = group;
        let usses = policy.release_usses(Some(&guss), &gsids(&[1, 4])).unwrap().unwrap().entries().unwrap();
        assert_eq!(usses.iter().flat_map(|uss| &uss.uids).collect::<Vec<_>>(), ["any"]);
        assert_eq!(usses.len(), 1);
    }
    assert_eq!(released(PLAIN.as_bytes(), &[]), Ok(None));
}

#[test]
fn faults_are_named() {
    let nested = |levels, inner| format!("<guss>{}{inner}{}</guss>", "<a>".repeat(levels), "</a>".repeat(levels));
    assert!(Guss::parse(nested(30, "<b/>").as_bytes()).is_ok() && Guss::parse(nested(31, "").as_bytes()).is_ok());
    let wide = format!("<guss {}/>", (0..65).map(|n| format!("a{n}='' ")).collect::<String>());
    let namespace = format!("<guss xmlns='{}'/>", "n".repeat(1025));
    let features = format!("<guss><bsfInfo><Extension><securityFeatures>{}</securityFeatures>", "F;".repeat(65));
    let large = format!("<guss>{}</guss>", " ".repeat(256 * 1024));
    for (document, problem) in [
        ("", "no root"),
        ("<ussList/>", "not `guss`"),
        ("<!DOCTYPE guss [<!ENTITY a 'b'>]><guss/>", "DTD"),
        ("<guss>&a;</guss>", "reference"),
        ("<guss>&#0;</guss>", "reference"),
        ("<guss>\u{1}</guss>", "forbids"),
        ("<guss>]]></guss>", "CDATA"),
        ("<guss><a></ab></guss>", "does not match"),
        ("<guss><ab></a></guss>", "does not match"),
        ("<guss><1/></guss>", "name"),
        ("<guss><x:a/></guss>", "not declared"),
        ("<guss><a xmlns:x='x'/><b x:c=''/></guss>", "not declared"),
        ("<guss a=b/>", "quoted"),
        ("<guss a='<'/>", "not closed"),
        ("<guss a=''b=''/>", "malformed"),
        ("<guss><!-- -- --></guss>", "--"),
        ("<guss><?xml version='1.0'?></guss>", "out of place"),
        ("<guss/><guss/>", "follows"),
        ("<guss><bsfInfo>", "ends inside"),
        ("<guss><bsfInfo><uiccType>USIM</uiccType></bsfInfo></guss>", "uiccType"),
        ("<guss><bsfInfo><uiccType>GBA</uiccType><uiccType>GBA_U</uiccType></bsfInfo></guss>", "uiccType"),
        ("<guss><bsfInfo><lifeTime>-1</lifeTime></bsfInfo></guss>", "lifeTime"),
        ("<guss><ussList><uss/></ussList></guss>", "no `id`"),
        ("<guss><ussList><uss id='1' nafGroup='a' nafGroup='b'/></ussList></guss>", "twice"),
        ("<guss><ussList/><ussList/></guss>", "more than one"),
        ("<?xml version='1.0' encoding='KOI8-R'?><guss>é</guss>", "encoding"),
        (r#"<guss a="" a=""></guss>"#, "twice"),
        (r#"<guss a="&a;"></guss>"#, "reference"),
        (r#"<guss a="<"></guss>"#, "not closed"),
        (&nested(3, "&a;"), "reference"),
        (&nested(3, "]]>"), "CDATA"),
        (&nested(3, "<b></c>"), "does not match"),
        (&nested(3, "<></>"), "name"),
        (&nested(32, ""), "deeper than 32"),
        (&nested(31, "<b/>"), "deeper than 32"),
        (&wide, "more than 64"),
        (&namespace, "1024 octets"),
        (&features, "64 security features"),
        (&large, "256 KiB"),
    ] {
        let error = Guss::parse(document.as_bytes()).unwrap_err().to_string();
        assert!(error.contains(problem), "{document:.80}: {error}");
    }
}
