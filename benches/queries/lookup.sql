select coalesce(SECTOR, '_Z') as S, coalesce(COUNTRY, '_Z') as C,
    sum(NOMINAL::decimal(36, 2) * PRICE) as MARKET_VALUE, count(NOMINAL) as ISSUES
from SECURITIES join ISSUERS using (ISSUER) group by all
