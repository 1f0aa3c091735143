<?xml version="1.0" encoding="UTF-8"?>
<!-- A dataflow with an attribute at each level. It has only what vtl reads. -->
<Structure><Structures>
  <Dataflows><Dataflow agencyID="T" id="TRADE" version="1.0">
    <Structure><Ref agencyID="T" id="DSD" version="1.0"/></Structure>
  </Dataflow></Dataflows>
  <Codelists><Codelist agencyID="T" id="CL_AREA" version="1.0">
    <Code id="DE"><Name>Germany</Name></Code><Code id="FR"><Name>France</Name></Code>
  </Codelist></Codelists>
  <DataStructures><DataStructure agencyID="T" id="DSD" version="1.0"><DataStructureComponents>
    <DimensionList>
      <Dimension id="AREA">
        <LocalRepresentation><Enumeration><Ref agencyID="T" id="CL_AREA" version="1.0"/></Enumeration></LocalRepresentation>
      </Dimension>
      <Dimension id="FLOW"/>
      <TimeDimension id="TIME_PERIOD"/>
    </DimensionList>
    <Group id="Country"><GroupDimension><DimensionReference><Ref id="AREA"/></DimensionReference></GroupDimension></Group>
    <AttributeList>
      <Attribute id="UNIT_MULT">
        <LocalRepresentation><TextFormat textType="Integer"/></LocalRepresentation>
        <AttributeRelationship><None/></AttributeRelationship>
      </Attribute>
      <Attribute id="UNIT"><AttributeRelationship><Group><Ref id="Country"/></Group></AttributeRelationship></Attribute>
      <Attribute id="TITLE">
        <AttributeRelationship><Dimension><Ref id="AREA"/></Dimension><Dimension><Ref id="FLOW"/></Dimension></AttributeRelationship>
      </Attribute>
      <Attribute id="OBS_STATUS" assignmentStatus="Mandatory">
        <AttributeRelationship><PrimaryMeasure><Ref id="OBS_VALUE"/></PrimaryMeasure></AttributeRelationship>
      </Attribute>
    </AttributeList>
    <MeasureList><PrimaryMeasure id="OBS_VALUE"/></MeasureList>
  </DataStructureComponents></DataStructure></DataStructures>
</Structures></Structure>
