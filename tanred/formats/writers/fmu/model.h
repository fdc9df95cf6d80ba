/* The numbers of one model. `binaries.py` writes their definitions. */

/* A step of a coefficient's program, in postfix order. `coefficients.py` has the same list. */
enum { END, NUMBER, PARAMETER, ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, NEGATE, SQRT, EXP, LOG, SIN, COS };

extern const char guid[];
extern const int state_count, input_count, output_count, parameter_count;

/* The equations are a sum of terms [L R; P Q], whose Schur complement Q - P L^-1 R is [A B; C D].
   Term t has the entries from term_starts[t] on. Their places count along the rows. */
extern const int pivot_count, term_count, term_starts[], places[];
extern const double entries[];

/* Pairs of an operation and its operand. Each term's program runs to the next END. */
extern const double programs[];

extern const double lowest[], highest[], defaults[];

/* What to say of each parameter if it leaves its range. Each text ends with a 0. */
extern const char range_errors[];
