from .designs.sample import Sample as Sample
from .differences import paired_differences as paired_differences
from .run import replicate as replicate
from .study import Design as Design
from .study import Method as Method
from .study import Published as Published
from .study import Study as Study
