//! What the XML tokenizer leaves to the GUSS reader.

use bsf_gba::Guss;

#[test]
fn what_the_tokenizer_lets_through_is_refused() {
    for (document, problem) in [
        ("<:guss/>", "name"),
        ("<guss :a=''/>", "name"),
        ("<guss></:guss>", "name"),
        ("<guss xmlns:a='x' xmlns:b='x'><a:c></b:c></guss>", "does not match"),
        ("</guss>", "does not match"),
        ("<guss/></guss>", "does not match"),
        ("text<guss/>", "no root"),
        ("<![CDATA[]]><guss/>", "no root"),
        ("<guss/>&#32;", "follows"),
        ("<guss", "ends inside"),
        ("<guss>&amp</guss>", "reference"),
        ("<guss a='&#xfffe;'/>", "reference"),
        ("<?xml \u{1}?><guss/>", "declaration"),
        ("<guss><?XML?></guss>", "instruction"),
        ("<guss><?a:b?></guss>", "instruction"),
        ("<guss><?a'b'?></guss>", "instruction"),
        ("<guss><!--\u{1}--></guss>", "forbids"),
        ("<guss><![CDATA[\u{ffff}]]></guss>", "forbids"),
        ("<guss a='\u{c}'/>", "forbids"),
        ("<guss><?a \0?></guss>", "forbids"),
    ] {
        let error = Guss::parse(document.as_bytes()).unwrap_err().to_string();
        assert!(error.contains(problem), "{document}: {error}");
    }
}

#[test]
fn a_careless_declaration_does_no_harm() {
    for declaration in ["\n <?xml version='1.0'?>", "<?xml\tencoding='utf-8' version='1'?>", "<?xml-model a?>"] {
        assert!(Guss::parse(format!("{declaration}<guss/>").as_bytes()).is_ok(), "{declaration}");
    }
}
