statement ok
CREATE NODE TABLE Reader (id SERIAL PRIMARY KEY, firstName STRING, age INT64 DEFAULT 18);
CREATE NODE TABLE Book (isbn STRING PRIMARY KEY, title STRING, price DECIMAL(6, 2), info STRUCT(pages INT64, tags STRING[]));
CREATE REL TABLE Borrowed (FROM Reader TO Book, days INT32, ONE_MANY);
CREATE REL TABLE GROUP Likes (FROM Reader TO Reader, FROM Reader TO Book, stars UINT8)

statement ok
CREATE (ada:Reader {firstName: 'Ada', age: 36}), (bo:Reader {firstName: 'Bo'}), (cy:Reader {firstName: 'Cy', age: 52}),
  (tides:Book {isbn: 'b1', title: 'Tides', price: 9.5, info: {pages: 120, tags: ['sea']}}),
  (moss:Book {isbn: 'b2', title: 'Moss', price: 20}), (:Book {isbn: 'b3', title: 'Salt'}),
  (ada)-[:Borrowed {days: 7}]->(tides), (ada)-[:Borrowed {days: 14}]->(moss),
  (ada)-[:Likes {stars: 5}]->(bo), (bo)-[:Likes {stars: 3}]->(tides), (cy)-[:Likes]->(tides)
