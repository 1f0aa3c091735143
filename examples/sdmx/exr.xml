<?xml version="1.0" encoding="UTF-8"?>
<m:StructureSpecificData xmlns:m="http://www.sdmx.org/resources/sdmxml/schemas/v2_1/message"
    xmlns:c="http://www.sdmx.org/resources/sdmxml/schemas/v2_1/common"
    xmlns:ss="http://www.sdmx.org/resources/sdmxml/schemas/v2_1/data/structurespecific"
    xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"
    xmlns:exr="urn:sdmx:org.sdmx.infomodel.datastructure.Dataflow=EXAMPLE:EXR(1.0):ObsLevelDim:TIME_PERIOD">
  <m:Header>
    <m:ID>EXR_2024</m:ID><m:Test>true</m:Test><m:Prepared>2025-01-15T09:00:00</m:Prepared><m:Sender id="EXAMPLE"/>
    <m:Structure structureID="EXR" dimensionAtObservation="TIME_PERIOD"
        namespace="urn:sdmx:org.sdmx.infomodel.datastructure.Dataflow=EXAMPLE:EXR(1.0):ObsLevelDim:TIME_PERIOD">
      <c:StructureUsage><Ref id="EXR" agencyID="EXAMPLE" version="1.0"/></c:StructureUsage>
    </m:Structure>
  </m:Header>
  <m:DataSet ss:structureRef="EXR" ss:dataScope="Dataflow" xsi:type="exr:DataSetType">
    <Series REF_AREA="XA" CURRENCY="_T">
      <Obs TIME_PERIOD="2024-Q1" OBS_VALUE="6700" OBS_STATUS="A"/>
      <Obs TIME_PERIOD="2024-Q2" OBS_VALUE="6773" OBS_STATUS="A"/>
      <Obs TIME_PERIOD="2024-Q3" OBS_VALUE="6825" OBS_STATUS="A"/>
      <Obs TIME_PERIOD="2024-Q4" OBS_VALUE="6937" OBS_STATUS="A"/>
    </Series>
    <Series REF_AREA="XA" CURRENCY="USD">
      <Obs TIME_PERIOD="2024-Q1" OBS_VALUE="5200" OBS_STATUS="A"/>
      <Obs TIME_PERIOD="2024-Q2" OBS_VALUE="5260" OBS_STATUS="A"/>
      <Obs TIME_PERIOD="2024-Q3" OBS_VALUE="5310" OBS_STATUS="A"/>
      <Obs TIME_PERIOD="2024-Q4" OBS_VALUE="5405" OBS_STATUS="E" COMMENT_OBS="Provisional"/>
    </Series>
    <Series REF_AREA="XA" CURRENCY="GBP">
      <Obs TIME_PERIOD="2024-Q1" OBS_VALUE="810" OBS_STATUS="A"/>
      <Obs TIME_PERIOD="2024-Q2" OBS_VALUE="815" OBS_STATUS="A"/>
      <Obs TIME_PERIOD="2024-Q3" OBS_VALUE="790" OBS_STATUS="A"/>
      <Obs TIME_PERIOD="2024-Q4" OBS_VALUE="802" OBS_STATUS="A"/>
    </Series>
    <Series REF_AREA="XA" CURRENCY="JPY">
      <Obs TIME_PERIOD="2024-Q1" OBS_VALUE="430" OBS_STATUS="A"/>
      <Obs TIME_PERIOD="2024-Q2" OBS_VALUE="442" OBS_STATUS="A"/>
      <Obs TIME_PERIOD="2024-Q3" OBS_VALUE="455" OBS_STATUS="A"/>
      <Obs TIME_PERIOD="2024-Q4" OBS_VALUE="449" OBS_STATUS="A"/>
    </Series>
    <Series REF_AREA="XA" CURRENCY="_O">
      <Obs TIME_PERIOD="2024-Q1" OBS_VALUE="260" OBS_STATUS="A"/>
      <Obs TIME_PERIOD="2024-Q2" OBS_VALUE="255" OBS_STATUS="A"/>
      <Obs TIME_PERIOD="2024-Q3" OBS_VALUE="270" OBS_STATUS="A"/>
      <Obs TIME_PERIOD="2024-Q4" OBS_VALUE="281" OBS_STATUS="A"/>
    </Series>
    <Series REF_AREA="XB" CURRENCY="_T">
      <Obs TIME_PERIOD="2024-Q1" OBS_VALUE="2725" OBS_STATUS="A"/>
      <Obs TIME_PERIOD="2024-Q2" OBS_VALUE="2779" OBS_STATUS="A"/>
      <Obs TIME_PERIOD="2024-Q3" OBS_VALUE="3079" OBS_STATUS="A"/>
      <Obs TIME_PERIOD="2024-Q4" OBS_VALUE="2782" OBS_STATUS="A"/>
    </Series>
    <Series REF_AREA="XB" CURRENCY="USD">
      <Obs TIME_PERIOD="2024-Q1" OBS_VALUE="2100" OBS_STATUS="A"/>
      <Obs TIME_PERIOD="2024-Q2" OBS_VALUE="2140" OBS_STATUS="A"/>
      <Obs TIME_PERIOD="2024-Q3" OBS_VALUE="2190" OBS_STATUS="A"/>
      <Obs TIME_PERIOD="2024-Q4" OBS_VALUE="2230" OBS_STATUS="A"/>
    </Series>
    <Series REF_AREA="XB" CURRENCY="GBP">
      <Obs TIME_PERIOD="2024-Q1" OBS_VALUE="350" OBS_STATUS="A"/>
      <Obs TIME_PERIOD="2024-Q2" OBS_VALUE="362" OBS_STATUS="A"/>
      <Obs TIME_PERIOD="2024-Q3" OBS_VALUE="371" OBS_STATUS="M"/>
      <Obs TIME_PERIOD="2024-Q4" OBS_VALUE="366" OBS_STATUS="A"/>
    </Series>
    <Series REF_AREA="XB" CURRENCY="JPY">
      <Obs TIME_PERIOD="2024-Q1" OBS_VALUE="180" OBS_STATUS="A"/>
      <Obs TIME_PERIOD="2024-Q2" OBS_VALUE="176" OBS_STATUS="A"/>
      <Obs TIME_PERIOD="2024-Q3" OBS_VALUE="169" OBS_STATUS="A"/>
      <Obs TIME_PERIOD="2024-Q4" OBS_VALUE="172" OBS_STATUS="A"/>
    </Series>
    <Series REF_AREA="XB" CURRENCY="_O">
      <Obs TIME_PERIOD="2024-Q1" OBS_VALUE="95" OBS_STATUS="A"/>
      <Obs TIME_PERIOD="2024-Q2" OBS_VALUE="101" OBS_STATUS="A"/>
      <Obs TIME_PERIOD="2024-Q3" OBS_VALUE="99" OBS_STATUS="A"/>
      <Obs TIME_PERIOD="2024-Q4" OBS_VALUE="104" OBS_STATUS="E" COMMENT_OBS="&lt;script&gt;document.title='run'&lt;/script&gt;"/>
    </Series>
    <Series REF_AREA="XB" CURRENCY="UDS">
      <Obs TIME_PERIOD="2024-Q3" OBS_VALUE="12" OBS_STATUS="A"/>
    </Series>
    <Series REF_AREA="XC" CURRENCY="_T">
      <Obs TIME_PERIOD="2024-Q1" OBS_VALUE="1120" OBS_STATUS="A"/>
      <Obs TIME_PERIOD="2024-Q2" OBS_VALUE="1027" OBS_STATUS="A"/>
      <Obs TIME_PERIOD="2024-Q3" OBS_VALUE="1127" OBS_STATUS="A"/>
      <Obs TIME_PERIOD="2024-Q4" OBS_VALUE="1752" OBS_STATUS="A"/>
    </Series>
    <Series REF_AREA="XC" CURRENCY="USD">
      <Obs TIME_PERIOD="2024-Q1" OBS_VALUE="900" OBS_STATUS="A"/>
      <Obs TIME_PERIOD="2024-Q2" OBS_VALUE="925" OBS_STATUS="A"/>
      <Obs TIME_PERIOD="2024-Q3" OBS_VALUE="940" OBS_STATUS="A"/>
      <Obs TIME_PERIOD="2024-Q4" OBS_VALUE="1510" OBS_STATUS="A"/>
    </Series>
    <Series REF_AREA="XC" CURRENCY="GBP">
      <Obs TIME_PERIOD="2024-Q1" OBS_VALUE="120" OBS_STATUS="A"/>
      <Obs TIME_PERIOD="2024-Q2" OBS_VALUE="118" OBS_STATUS="A"/>
      <Obs TIME_PERIOD="2024-Q3" OBS_VALUE="124" OBS_STATUS="A"/>
      <Obs TIME_PERIOD="2024-Q4" OBS_VALUE="131" OBS_STATUS="A"/>
    </Series>
    <Series REF_AREA="XC" CURRENCY="JPY">
      <Obs TIME_PERIOD="2024-Q1" OBS_VALUE="60" OBS_STATUS="A"/>
      <Obs TIME_PERIOD="2024-Q2" OBS_VALUE="-58" OBS_STATUS="A"/>
      <Obs TIME_PERIOD="2024-Q3" OBS_VALUE="63" OBS_STATUS="A"/>
      <Obs TIME_PERIOD="2024-Q4" OBS_VALUE="66" OBS_STATUS="A"/>
    </Series>
    <Series REF_AREA="XC" CURRENCY="_O">
      <Obs TIME_PERIOD="2024-Q1" OBS_VALUE="40" OBS_STATUS="A"/>
      <Obs TIME_PERIOD="2024-Q2" OBS_VALUE="42" OBS_STATUS="A"/>
      <Obs TIME_PERIOD="2024-Q3" OBS_STATUS="M"/>
      <Obs TIME_PERIOD="2024-Q4" OBS_VALUE="45" OBS_STATUS="A"/>
    </Series>
  </m:DataSet>
</m:StructureSpecificData>
