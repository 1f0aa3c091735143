//! Structure messages of SDMX-ML 2.0, which calls a DSD a key family. They are restated in the terms of later versions.

use serde_json::{Value, json};

use crate::tree::Element;

/// The same codelists and structures as an SDMX-JSON message has them, if this is a message of 2.0.
pub(super) fn restated(root: &Element) -> Option<Element> {
    // Later versions write `Codelists`, so the case counts here.
    let exactly = |name: &str| root.children.iter().find(|child| child.name == name);
    let (lists, families) = (exactly("CodeLists"), exactly("KeyFamilies"));
    families.or(lists)?;
    let lists: Vec<&Element> = lists.iter().flat_map(|all| all.all("CodeList")).collect();
    let families = families.iter().flat_map(|all| all.all("KeyFamily"));
    let data = json!({
        "codelists": lists.iter().map(|list| codelist(list)).collect::<Value>(),
        "dataStructures": families.map(|family| definition(family, &lists)).collect::<Value>(),
    });
    Some(Element::from_json("", json!({ "data": data })))
}

/// An artefact's identity, with one more member.
fn artefact(node: &Element, key: &str, content: Value) -> Value {
    json!({
        "id": node.get("id"),
        "agencyID": node.get("agencyID"),
        "version": node.get("version"),
        key: content,
    })
}

fn codelist(list: &Element) -> Value {
    let code = |code: &Element| json!({"id": code.get("value"), "parent": code.get("parentCode")});
    artefact(list, "codes", list.all("Code").map(code).collect())
}

fn definition(family: &Element, lists: &[&Element]) -> Value {
    let all = |kind| family.all("Components").flat_map(move |own| own.all(kind));
    let members = |kind| {
        all(kind)
            .map(|node| component(node, lists))
            .collect::<Value>()
    };
    let attribute = |node: &Element| {
        let dimensions: Option<Vec<&str>> = match node.get("attachmentLevel") {
            Some("Series") => all("Dimension").map(|own| own.get("conceptRef")).collect(),
            Some("Group") => all("Group")
                .find(|group| group.get("id") == node.get("AttachmentGroup"))
                .map(|group| group.all("DimensionRef").map(Element::text).collect()),
            _ => None,
        };
        let mut attribute = component(node, lists);
        attribute["attributeRelationship"] = match node.get("attachmentLevel") {
            Some("DataSet") => json!({"dataflow": {}}),
            _ => json!({ "dimensions": dimensions }),
        };
        attribute
    };
    let components = json!({
        "dimensionList": {"dimensions": members("Dimension"), "timeDimensions": members("TimeDimension")},
        "measureList": {"primaryMeasures": members("PrimaryMeasure")},
        "attributeList": {"attributes": all("Attribute").map(attribute).collect::<Value>()},
    });
    artefact(family, "dataStructureComponents", components)
}

fn component(node: &Element, lists: &[&Element]) -> Value {
    let mut representation = json!({});
    if let Some(id) = node.get("codelist") {
        // A reference may leave out the agency, which is then that of the list of this name.
        let listed = lists.iter().find(|list| list.get("id") == Some(id));
        let agency = node
            .get("codelistAgency")
            .or_else(|| listed?.get("agencyID"));
        let parts = json!({"id": id, "agencyID": agency, "version": node.get("codelistVersion")});
        representation["enumeration"] = json!({ "Ref": parts });
    } else if let Some(format) = node.child("TextFormat") {
        let facets = format.children.iter();
        representation["format"] = facets.map(|own| (own.name.clone(), own.text())).collect();
    }
    json!({
        "id": node.get("conceptRef"),
        "assignmentStatus": node.get("assignmentStatus"),
        "localRepresentation": representation,
    })
}
