<?xml version="1.0" encoding="UTF-8"?>
<m:Structure xmlns:m="http://www.sdmx.org/resources/sdmxml/schemas/v3_0/message"
    xmlns:s="http://www.sdmx.org/resources/sdmxml/schemas/v3_0/structure"
    xmlns:c="http://www.sdmx.org/resources/sdmxml/schemas/v3_0/common">
  <m:Header>
    <m:ID>PREMIUMS</m:ID><m:Test>true</m:Test><m:Prepared>2025-07-01T09:00:00</m:Prepared><m:Sender id="EXAMPLE"/>
  </m:Header>
  <m:Structures>
    <s:Codelists>
      <s:Codelist id="CL_FREQ" agencyID="EXAMPLE" version="1.0.0">
        <c:Name xml:lang="en">Frequency</c:Name>
        <s:Code id="Q"><c:Name xml:lang="en">Quarterly</c:Name></s:Code>
        <s:Code id="A"><c:Name xml:lang="en">Annual</c:Name></s:Code>
      </s:Codelist>
      <s:Codelist id="CL_INSURER" agencyID="EXAMPLE" version="1.0.0">
        <c:Name xml:lang="en">Insurer</c:Name>
        <s:Code id="I01"><c:Name xml:lang="en">Alder Mutual</c:Name></s:Code>
        <s:Code id="I02"><c:Name xml:lang="en">Birch Assurance</c:Name></s:Code>
        <s:Code id="I03"><c:Name xml:lang="en">Cedar Life</c:Name></s:Code>
        <s:Code id="I04"><c:Name xml:lang="en">Elm General</c:Name></s:Code>
        <s:Code id="I05"><c:Name xml:lang="en">Hazel Insurance</c:Name></s:Code>
        <s:Code id="I06"><c:Name xml:lang="en">Larch Cover</c:Name></s:Code>
        <s:Code id="I07"><c:Name xml:lang="en">Rowan Mutual</c:Name></s:Code>
      </s:Codelist>
      <s:Codelist id="CL_LINE" agencyID="EXAMPLE" version="1.0.0">
        <c:Name xml:lang="en">Line of business</c:Name>
        <s:Code id="TOTAL"><c:Name xml:lang="en">All business</c:Name></s:Code>
        <s:Code id="LIFE"><c:Name xml:lang="en">Life</c:Name><s:Parent>TOTAL</s:Parent></s:Code>
        <s:Code id="NONLIFE"><c:Name xml:lang="en">Non-life</c:Name><s:Parent>TOTAL</s:Parent></s:Code>
        <s:Code id="MOTOR"><c:Name xml:lang="en">Motor</c:Name><s:Parent>NONLIFE</s:Parent></s:Code>
        <s:Code id="FIRE"><c:Name xml:lang="en">Fire</c:Name><s:Parent>NONLIFE</s:Parent></s:Code>
      </s:Codelist>
      <s:Codelist id="CL_OBS_STATUS" agencyID="EXAMPLE" version="1.0.0">
        <c:Name xml:lang="en">Observation status</c:Name>
        <s:Code id="A"><c:Name xml:lang="en">Normal value</c:Name></s:Code>
        <s:Code id="E"><c:Name xml:lang="en">Estimated value</c:Name></s:Code>
        <s:Code id="P"><c:Name xml:lang="en">Provisional value</c:Name></s:Code>
      </s:Codelist>
    </s:Codelists>
    <s:ConceptSchemes>
      <s:ConceptScheme id="CONCEPTS" agencyID="EXAMPLE" version="1.0.0">
        <c:Name xml:lang="en">Concepts</c:Name>
        <s:Concept id="FREQ"><c:Name xml:lang="en">Frequency</c:Name></s:Concept>
        <s:Concept id="INSURER"><c:Name xml:lang="en">Insurer</c:Name></s:Concept>
        <s:Concept id="LINE"><c:Name xml:lang="en">Line of business</c:Name></s:Concept>
        <s:Concept id="TIME_PERIOD"><c:Name xml:lang="en">Time period</c:Name></s:Concept>
        <s:Concept id="OBS_VALUE"><c:Name xml:lang="en">Premiums written</c:Name></s:Concept>
        <s:Concept id="OBS_STATUS"><c:Name xml:lang="en">Observation status</c:Name></s:Concept>
        <s:Concept id="UNIT_MULT"><c:Name xml:lang="en">Unit multiplier</c:Name></s:Concept>
        <s:Concept id="COMMENT_OBS"><c:Name xml:lang="en">Comment</c:Name></s:Concept>
      </s:ConceptScheme>
    </s:ConceptSchemes>
    <s:DataConstraints>
      <s:DataConstraint id="RETURN" agencyID="EXAMPLE" version="1.0.0" role="Allowed">
        <c:Name xml:lang="en">The return is quarterly, and has no estimates</c:Name>
        <s:ConstraintAttachment><s:Dataflow>urn:sdmx:org.sdmx.infomodel.datastructure.Dataflow=EXAMPLE:PREMIUMS(1.0.0)</s:Dataflow></s:ConstraintAttachment>
        <s:CubeRegion include="true">
          <s:KeyValue id="FREQ"><s:Value>Q</s:Value></s:KeyValue>
          <s:Component id="OBS_STATUS"><s:Value>A</s:Value><s:Value>P</s:Value></s:Component>
        </s:CubeRegion>
      </s:DataConstraint>
    </s:DataConstraints>
    <s:Dataflows>
      <s:Dataflow id="PREMIUMS" agencyID="EXAMPLE" version="1.0.0">
        <c:Name xml:lang="en">Premiums written, by line of business</c:Name>
        <s:Structure>urn:sdmx:org.sdmx.infomodel.datastructure.DataStructure=EXAMPLE:DSD_PREMIUMS(1.0.0)</s:Structure>
      </s:Dataflow>
    </s:Dataflows>
    <s:DataStructures>
      <s:DataStructure id="DSD_PREMIUMS" agencyID="EXAMPLE" version="1.0.0">
        <c:Name xml:lang="en">Premiums</c:Name>
        <s:DataStructureComponents>
          <s:DimensionList id="DimensionDescriptor">
            <s:Dimension id="FREQ">
              <s:ConceptIdentity>urn:sdmx:org.sdmx.infomodel.conceptscheme.Concept=EXAMPLE:CONCEPTS(1.0.0).FREQ</s:ConceptIdentity>
              <s:LocalRepresentation><s:Enumeration>urn:sdmx:org.sdmx.infomodel.codelist.Codelist=EXAMPLE:CL_FREQ(1.0.0)</s:Enumeration></s:LocalRepresentation>
            </s:Dimension>
            <s:Dimension id="INSURER">
              <s:ConceptIdentity>urn:sdmx:org.sdmx.infomodel.conceptscheme.Concept=EXAMPLE:CONCEPTS(1.0.0).INSURER</s:ConceptIdentity>
              <s:LocalRepresentation><s:Enumeration>urn:sdmx:org.sdmx.infomodel.codelist.Codelist=EXAMPLE:CL_INSURER(1.0.0)</s:Enumeration></s:LocalRepresentation>
            </s:Dimension>
            <s:Dimension id="LINE">
              <s:ConceptIdentity>urn:sdmx:org.sdmx.infomodel.conceptscheme.Concept=EXAMPLE:CONCEPTS(1.0.0).LINE</s:ConceptIdentity>
              <s:LocalRepresentation><s:Enumeration>urn:sdmx:org.sdmx.infomodel.codelist.Codelist=EXAMPLE:CL_LINE(1.0.0)</s:Enumeration></s:LocalRepresentation>
            </s:Dimension>
            <s:TimeDimension id="TIME_PERIOD">
              <s:ConceptIdentity>urn:sdmx:org.sdmx.infomodel.conceptscheme.Concept=EXAMPLE:CONCEPTS(1.0.0).TIME_PERIOD</s:ConceptIdentity>
              <s:LocalRepresentation><s:TextFormat textType="ObservationalTimePeriod"/></s:LocalRepresentation>
            </s:TimeDimension>
          </s:DimensionList>
          <s:AttributeList id="AttributeDescriptor">
            <s:Attribute id="OBS_STATUS" usage="mandatory">
              <s:ConceptIdentity>urn:sdmx:org.sdmx.infomodel.conceptscheme.Concept=EXAMPLE:CONCEPTS(1.0.0).OBS_STATUS</s:ConceptIdentity>
              <s:LocalRepresentation><s:Enumeration>urn:sdmx:org.sdmx.infomodel.codelist.Codelist=EXAMPLE:CL_OBS_STATUS(1.0.0)</s:Enumeration></s:LocalRepresentation>
              <s:AttributeRelationship><s:Observation/></s:AttributeRelationship>
            </s:Attribute>
            <s:Attribute id="UNIT_MULT" usage="optional">
              <s:ConceptIdentity>urn:sdmx:org.sdmx.infomodel.conceptscheme.Concept=EXAMPLE:CONCEPTS(1.0.0).UNIT_MULT</s:ConceptIdentity>
              <s:LocalRepresentation><s:TextFormat textType="Integer" minValue="0" maxValue="9"/></s:LocalRepresentation>
              <s:AttributeRelationship><s:Dimension>INSURER</s:Dimension><s:Dimension>LINE</s:Dimension></s:AttributeRelationship>
            </s:Attribute>
            <s:Attribute id="COMMENT_OBS" usage="optional">
              <s:ConceptIdentity>urn:sdmx:org.sdmx.infomodel.conceptscheme.Concept=EXAMPLE:CONCEPTS(1.0.0).COMMENT_OBS</s:ConceptIdentity>
              <s:LocalRepresentation><s:TextFormat textType="String" maxLength="40"/></s:LocalRepresentation>
              <s:AttributeRelationship><s:Observation/></s:AttributeRelationship>
            </s:Attribute>
          </s:AttributeList>
          <s:MeasureList id="MeasureDescriptor">
            <s:Measure id="OBS_VALUE">
              <s:ConceptIdentity>urn:sdmx:org.sdmx.infomodel.conceptscheme.Concept=EXAMPLE:CONCEPTS(1.0.0).OBS_VALUE</s:ConceptIdentity>
              <s:LocalRepresentation><s:TextFormat textType="Decimal" decimals="1" minValue="0"/></s:LocalRepresentation>
            </s:Measure>
          </s:MeasureList>
        </s:DataStructureComponents>
      </s:DataStructure>
    </s:DataStructures>
  </m:Structures>
</m:Structure>
