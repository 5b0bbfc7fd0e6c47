-- What would climb a pergola, and in which months does it flower?
MATCH (p:Plant) WHERE p.climbs
RETURN p.name AS plant, p.height AS metres, p.months AS months ORDER BY metres DESC;

-- Which plants are visited most?
MATCH (i:Insect)-[v:Visits]->(p:Plant)
RETURN p.name AS plant, count(i) AS insects, sum(v.times) AS visits ORDER BY visits DESC LIMIT 3;

-- Which plants help each other in a ring?
MATCH (a:Plant)-[:Helps]->(b:Plant)-[:Helps]->(c:Plant)-[:Helps]->(a)
WHERE a.name < b.name AND a.name < c.name
RETURN a.name, b.name, c.name;

-- Which plants does nothing visit?
MATCH (p:Plant) WHERE NOT EXISTS { MATCH (:Insect)-[:Visits]->(p) }
RETURN p.name AS plant ORDER BY plant;
