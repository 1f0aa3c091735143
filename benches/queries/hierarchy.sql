select HOLDER, ISSUER_AREA, INSTRUMENT[:-2] as PARENT, TIME_PERIOD, sum(OBS_VALUE) as OBS_VALUE
from CLAIMS where INSTRUMENT <> 'F' group by all
having count(OBS_VALUE) = case PARENT when 'F' then 2 when 'F3' then 3 else 4 end
