/* The FMI 2.0 functions of x' = A x + B u, y = C x + D u. The model is compiled in, so the unit
   opens no file and parses no number. All that changes belongs to an instance. */

#include <stddef.h>

#include "model.h"

/* These are declared here since the Windows build has no C headers. */
double exp(double), log(double), sin(double), cos(double), pow(double, double), sqrt(double);
void *memcpy(void *, const void *, size_t), *memset(void *, int, size_t);
#define fabs __builtin_fabs
#define is_finite __builtin_isfinite

#ifdef _WIN32
#define EXPORT __declspec(dllexport)
/* The entry point of a library that has nothing to set up. */
int DllMainCRTStartup(void *library, unsigned long reason, void *reserved) { return 1; }
#else
#define EXPORT __attribute__((visibility("default")))
#endif

#define KEPT_STEPS 4     /* Rounding of the times alone gives up to three lengths in turn. */
#define SAME_STEP 1e-12  /* Lengths that differ by less than this share are one. */
#define SINGULAR 1e-14   /* A pivot of the equilibrated equations below this is rounding. */
#define STACK 256        /* A coefficient is nested at most 100 deep. */

typedef enum { OK, WARNING, DISCARD, ERROR } Status;
typedef enum { MODEL_EXCHANGE, CO_SIMULATION } Interface;
typedef unsigned Reference;

typedef struct {
    void (*log)(void *environment, const char *instance, Status, const char *category,
                const char *format, ...);
    void *(*allocate)(size_t count, size_t size);
    void (*release)(void *);
    void (*step_finished)(void *environment, Status);
    void *environment;
} Callbacks;

typedef struct {
    int needs_iteration, terminates, nominals_changed, states_changed, has_next_time;
    double next_time;
} EventInfo;

typedef struct {
    Callbacks host;
    char *name;
    /* One block holds all that a saved state needs: x, u, u', the parameters, and `running`. */
    double *x, *u, *slopes, *parameters, *running;
    double *system; /* [A B; C D], if `is_assembled` */
    int is_assembled;
    double lengths[KEPT_STEPS], *changes[KEPT_STEPS]; /* A step adds its change times [x; u; u']. */
    int oldest;
    double *work;
} Unit;

#define WIDTH (state_count + input_count)
#define HEIGHT (state_count + output_count)
#define STEP_WIDTH (state_count + 2 * input_count)
#define SAVED_BYTES ((STEP_WIDTH + parameter_count + 1) * sizeof(double))
/* The value references count through x, u, x', y and the parameters. */
#define FIRST_RESULT ((Reference)WIDTH)
#define FIRST_PARAMETER ((Reference)(WIDTH + HEIGHT))

static Status fail(const Unit *unit, const char *message) {
    if (unit->host.log)
        unit->host.log(unit->host.environment, unit->name, ERROR, "logStatusError", message);
    return ERROR;
}

static double *zeros(const Unit *unit, size_t count) {
    double *block = unit->host.allocate(count + 1, sizeof(double));
    if (block) memset(block, 0, count * sizeof(double));
    else fail(unit, "There is not enough memory.");
    return block;
}

static void release(const Unit *unit, void *block) {
    if (block) unit->host.release(block);
}

static double dot(const double *a, const double *b, int count) {
    double sum = 0;
    for (int i = 0; i < count; i++) sum += a[i] * b[i];
    return sum;
}

static void add_multiple(double *restrict sum, double factor, const double *restrict row, int count) {
    if (factor != 0)
        for (int i = 0; i < count; i++) sum[i] += factor * row[i];
}

static double largest(const double *values, int count, int stride) {
    double found = 0;
    for (int i = 0; i < count; i++)
        if (fabs(values[i * stride]) > found) found = fabs(values[i * stride]);
    return found;
}

static int all_finite(const double *values, int count) {
    for (int i = 0; i < count; i++)
        if (!is_finite(values[i])) return 0;
    return 1;
}

/* ---- From the parameters to A, B, C and D ---- */

/* The value of the program at *next, which moves on to the following one. */
static double coefficient(const double **next, const double *parameters) {
    double stack[STACK], *top = stack;
    for (;;) {
        int operation = (int)*(*next)++;
        double operand = *(*next)++;
        switch (operation) {
        case NUMBER: *++top = operand; break;
        case PARAMETER: *++top = parameters[(int)operand]; break;
        case ADD: top--; *top += top[1]; break;
        case SUBTRACT: top--; *top -= top[1]; break;
        case MULTIPLY: top--; *top *= top[1]; break;
        case DIVIDE: top--; *top /= top[1]; break;
        case POWER: top--; *top = pow(*top, top[1]); break;
        case NEGATE: *top = -*top; break;
        case SQRT: *top = sqrt(*top); break;
        case EXP: *top = exp(*top); break;
        case LOG: *top = log(*top); break;
        case SIN: *top = sin(*top); break;
        case COS: *top = cos(*top); break;
        default: return *top;
        }
    }
}

/* Divides by a power of two, which rounds nothing, so that `size` would come near to 1. */
static void normalize(double *values, int count, int stride, double size) {
    double factor = 1;
    while (size * factor > 2) factor /= 2;
    while (size > 0 && size * factor < 1) factor *= 2;
    for (int i = 0; i < count; i++) values[i * stride] *= factor;
}

/* Gaussian elimination leaves the Schur complement in the place of Q. Returns 0 if L is singular. */
static int eliminate(double *S, int height, int width) {
    const int count = pivot_count;
    for (int i = 0; i < count; i++) normalize(S + i * width, width, 1, largest(S + i * width, count, 1));
    for (int j = 0; j < count; j++) normalize(S + j, height, width, largest(S + j, count, width));
    for (int k = 0; k < count; k++) {
        double *pivot = S + k * width, *best = pivot;
        for (int i = k + 1; i < count; i++)
            if (fabs(S[i * width + k]) > fabs(best[k])) best = S + i * width;
        if (!(fabs(best[k]) > SINGULAR)) return 0;
        for (int j = k; j < width; j++) {
            double held = pivot[j];
            pivot[j] = best[j];
            best[j] = held;
        }
        for (double *row = pivot + width; row < S + height * width; row += width)
            add_multiple(row + k, -row[k] / pivot[k], pivot + k, width - k);
    }
    return 1;
}

static Status assemble(Unit *unit) {
    if (unit->is_assembled) return OK;
    const int height = pivot_count + HEIGHT, width = pivot_count + WIDTH;
    double *S = zeros(unit, (size_t)height * width);
    if (!S) return ERROR;
    const double *program = programs;
    for (int term = 0; term < term_count; term++) {
        double factor = coefficient(&program, unit->parameters);
        for (int i = term_starts[term]; i < term_starts[term + 1]; i++)
            S[places[i]] += factor * entries[i];
    }
    const char *problem = NULL;
    if (!all_finite(S, height * width))
        problem = "A coefficient is not a finite real number at these values of the parameters.";
    else if (!eliminate(S, height, width))
        problem = "E or M loses rank at these values of the parameters; export the model at them.";
    for (int i = 0; i < HEIGHT; i++)
        memcpy(unit->system + i * WIDTH, S + (pivot_count + i) * width + pivot_count,
               WIDTH * sizeof(double));
    release(unit, S);
    memset(unit->lengths, 0, sizeof unit->lengths);
    unit->is_assembled = !problem;
    return problem ? fail(unit, problem) : OK;
}

/* ---- Exact steps ---- */

/* result = weight X + X Y, for square matrices. */
static void multiply(double *result, double weight, const double *X, const double *Y, int size) {
    for (int i = 0; i < size * size; i += size) {
        for (int j = 0; j < size; j++) result[i + j] = weight * X[i + j];
        for (int k = 0; k < size; k++) add_multiple(result + i, X[i + k], Y + k * size, size);
    }
}

/* exp(X) - I by scaling and squaring: without the identity, a stiff model's slow modes survive.
   X is followed by room for two more matrices. Returns the one with the result, or NULL. */
static double *exponential_minus_identity(double *X, int size) {
    const int count = size * size;
    double *series = X + count, *other = series + count, norm = 0, scale = 1;
    for (int i = 0; i < count; i += size) {
        double sum = 0;
        for (int j = 0; j < size; j++) sum += fabs(X[i + j]);
        if (!is_finite(sum)) return NULL;
        if (sum > norm) norm = sum;
    }
    int squarings = 0;
    for (; norm * scale > 1.0 / 16; scale /= 2) squarings++;
    for (int i = 0; i < count; i++) series[i] = (X[i] *= scale) / 9;
    for (int term = 8; term > 0; term--) {
        multiply(other, 1, X, series, size);
        for (int i = 0; i < count; i++) series[i] = other[i] / term;
    }
    while (squarings--) {
        double *squared = other;
        multiply(squared, 2, series, series, size);
        other = series;
        series = squared;
    }
    return series;
}

/* The input and its rise over the step are further states, in units that keep the norm low. */
static Status find_change(const Unit *unit, double length, double *change) {
    const int n = state_count, size = STEP_WIDTH;
    double *X = zeros(unit, (size_t)3 * size * size), gain = 0;
    if (!X) return ERROR;
    for (int i = 0; i < n; i++) {
        double own = largest(unit->system + i * WIDTH + n, input_count, 1);
        if (own > gain) gain = own;
    }
    if (gain == 0) gain = 1;
    for (int i = 0; i < n; i++)
        for (int j = 0; j < WIDTH; j++)
            X[i * size + j] = unit->system[i * WIDTH + j] * (j < n ? length : 1 / gain);
    for (int i = n; i < WIDTH; i++) X[i * size + i + input_count] = 1;
    const double *found = exponential_minus_identity(X, size);
    for (int i = 0; found && i < n * size; i++) {
        int j = i % size;
        change[i] = found[i] * (j < n ? 1 : gain * length) * (j < WIDTH ? 1 : length);
    }
    release(unit, X);
    return found ? OK : fail(unit, "The step is too long for floating-point numbers.");
}

static const double *change_over(Unit *unit, double length) {
    for (int i = 0; i < KEPT_STEPS; i++)
        if (fabs(unit->lengths[i] - length) <= SAME_STEP * length) return unit->changes[i];
    const int slot = unit->oldest;
    unit->oldest = (slot + 1) % KEPT_STEPS;
    unit->lengths[slot] = 0;
    if (!unit->changes[slot]) unit->changes[slot] = zeros(unit, (size_t)state_count * STEP_WIDTH);
    if (!unit->changes[slot] || find_change(unit, length, unit->changes[slot]) != OK) return NULL;
    unit->lengths[slot] = length;
    return unit->changes[slot];
}

/* ---- An instance's life ---- */

EXPORT const char *fmi2GetTypesPlatform(void) { return "default"; }
EXPORT const char *fmi2GetVersion(void) { return "2.0"; }

EXPORT Status fmi2Reset(Unit *unit) {
    memset(unit->x, 0, SAVED_BYTES);
    memcpy(unit->parameters, defaults, parameter_count * sizeof(double));
    unit->is_assembled = 0;
    return OK;
}

EXPORT void fmi2FreeInstance(Unit *unit) {
    if (!unit) return;
    for (int i = 0; i < KEPT_STEPS; i++) release(unit, unit->changes[i]);
    release(unit, unit->x);
    release(unit, unit->name);
    release(unit, unit);
}

static int is_own_guid(const char *given) {
    for (int i = 0; given && given[i] == guid[i]; i++)
        if (!guid[i]) return 1;
    return 0;
}

EXPORT Unit *fmi2Instantiate(const char *name, Interface kind, const char *given_guid,
                             const char *resources, const Callbacks *host, int visible, int logs) {
    if (!name || !host) return NULL;
    const Unit draft = {.host = *host, .name = (char *)name};
    if (!host->allocate || !host->release) {
        fail(&draft, "The importer must give the functions that allocate and free memory.");
        return NULL;
    }
    if (!is_own_guid(given_guid)) {
        fail(&draft, "The GUID differs: modelDescription.xml belongs to another binary.");
        return NULL;
    }
    size_t letters = 0;
    while (name[letters++]) {}
    Unit *unit = host->allocate(1, sizeof(Unit));
    if (!unit) return NULL;
    *unit = draft;
    unit->name = host->allocate(letters, 1);
    unit->x = zeros(&draft, SAVED_BYTES / sizeof(double) + WIDTH + (size_t)HEIGHT * WIDTH);
    if (!unit->name || !unit->x) {
        fmi2FreeInstance(unit);
        return NULL;
    }
    memcpy(unit->name, name, letters);
    unit->u = unit->x + state_count;
    unit->slopes = unit->u + input_count;
    unit->parameters = unit->slopes + input_count;
    unit->running = unit->parameters + parameter_count;
    unit->work = unit->running + 1;
    unit->system = unit->work + WIDTH;
    fmi2Reset(unit);
    return unit;
}

EXPORT Status fmi2SetDebugLogging(Unit *unit, int on, size_t count, const char *const *categories) {
    return OK; /* Only errors are logged, and they always are. */
}

EXPORT Status fmi2SetupExperiment(Unit *unit, int has_tolerance, double tolerance, double start,
                                  int has_stop, double stop) {
    return OK; /* The model does not depend on the time. */
}

EXPORT Status fmi2EnterInitializationMode(Unit *unit) { return OK; }

EXPORT Status fmi2ExitInitializationMode(Unit *unit) {
    *unit->running = 1;
    return assemble(unit);
}

EXPORT Status fmi2Terminate(Unit *unit) { return OK; }

/* ---- Variables ---- */

static Status no_such_variable(const Unit *unit) {
    return fail(unit, "A value reference names no variable that this function takes.");
}

static int is_result(Reference at) { return at >= FIRST_RESULT && at < FIRST_PARAMETER; }
static int is_parameter(Reference at) { return at - FIRST_PARAMETER < (Reference)parameter_count; }

static double result(const Unit *unit, Reference at, const double *states_and_inputs) {
    return dot(unit->system + (at - FIRST_RESULT) * WIDTH, states_and_inputs, WIDTH);
}

EXPORT Status fmi2GetReal(Unit *unit, const Reference *at, size_t count, double *values) {
    for (size_t i = 0; i < count; i++) {
        if (at[i] < FIRST_RESULT) values[i] = unit->x[at[i]];
        else if (is_parameter(at[i])) values[i] = unit->parameters[at[i] - FIRST_PARAMETER];
        else if (!is_result(at[i])) return no_such_variable(unit);
        else if (assemble(unit) != OK) return ERROR;
        else values[i] = result(unit, at[i], unit->x);
    }
    return OK;
}

static Status set_parameter(Unit *unit, int index, double value) {
    if (value == unit->parameters[index]) return OK;
    if (*unit->running) return fail(unit, "Parameters are fixed after initialization; reset first.");
    if (!(lowest[index] <= value && value <= highest[index])) {
        const char *message = range_errors;
        while (index) index -= !*message++;
        return fail(unit, message);
    }
    unit->parameters[index] = value;
    unit->is_assembled = 0;
    return OK;
}

EXPORT Status fmi2SetReal(Unit *unit, const Reference *at, size_t count, const double *values) {
    for (size_t i = 0; i < count; i++) {
        if (is_parameter(at[i])) {
            if (set_parameter(unit, at[i] - FIRST_PARAMETER, values[i]) != OK) return ERROR;
        } else if (at[i] >= FIRST_RESULT) return no_such_variable(unit);
        else if (!is_finite(values[i])) return fail(unit, "An input or a state is not finite.");
        else unit->x[at[i]] = values[i];
    }
    return OK;
}

#define NO_VARIABLES(function) \
    EXPORT Status function(Unit *unit, const Reference *at, size_t count, void *values) { \
        return count ? no_such_variable(unit) : OK; \
    }
NO_VARIABLES(fmi2GetInteger)
NO_VARIABLES(fmi2GetBoolean)
NO_VARIABLES(fmi2GetString)
NO_VARIABLES(fmi2SetInteger)
NO_VARIABLES(fmi2SetBoolean)
NO_VARIABLES(fmi2SetString)

EXPORT Status fmi2GetDirectionalDerivative(Unit *unit, const Reference *results, size_t result_count,
                                           const Reference *knowns, size_t known_count,
                                           const double *direction, double *values) {
    if (assemble(unit) != OK) return ERROR;
    memset(unit->work, 0, WIDTH * sizeof(double));
    for (size_t i = 0; i < known_count; i++) {
        if (knowns[i] >= FIRST_RESULT) return no_such_variable(unit);
        unit->work[knowns[i]] += direction[i];
    }
    for (size_t i = 0; i < result_count; i++) {
        if (!is_result(results[i])) return no_such_variable(unit);
        values[i] = result(unit, results[i], unit->work);
    }
    return OK;
}

/* ---- Saved states ---- */

static Status copy_state(Unit *unit, const void *source, void **state) {
    if (!*state) *state = zeros(unit, SAVED_BYTES / sizeof(double));
    if (!*state) return ERROR;
    memcpy(*state, source, SAVED_BYTES);
    return OK;
}

static Status wrong_size(const Unit *unit) {
    return fail(unit, "The size is not that of this model's saved state.");
}

EXPORT Status fmi2GetFMUstate(Unit *unit, void **state) { return copy_state(unit, unit->x, state); }

EXPORT Status fmi2SetFMUstate(Unit *unit, const double *state) {
    if (!state) return fail(unit, "There is no saved state.");
    for (int i = 0; i < parameter_count; i++)
        if (state[STEP_WIDTH + i] != unit->parameters[i]) unit->is_assembled = 0;
    memcpy(unit->x, state, SAVED_BYTES);
    return OK;
}

EXPORT Status fmi2FreeFMUstate(Unit *unit, void **state) {
    if (!state) return OK;
    release(unit, *state);
    *state = NULL;
    return OK;
}

EXPORT Status fmi2SerializedFMUstateSize(Unit *unit, void *state, size_t *size) {
    *size = SAVED_BYTES;
    return OK;
}

EXPORT Status fmi2SerializeFMUstate(Unit *unit, void *state, char *bytes, size_t size) {
    if (size < SAVED_BYTES) return wrong_size(unit);
    memcpy(bytes, state, SAVED_BYTES);
    return OK;
}

EXPORT Status fmi2DeSerializeFMUstate(Unit *unit, const char *bytes, size_t size, void **state) {
    if (size != SAVED_BYTES) return wrong_size(unit);
    *state = NULL; /* The standard does not ask the importer to set it. */
    return copy_state(unit, bytes, state);
}

/* ---- Model exchange. There are no events. ---- */

EXPORT Status fmi2EnterEventMode(Unit *unit) { return OK; }
EXPORT Status fmi2EnterContinuousTimeMode(Unit *unit) { return OK; }
EXPORT Status fmi2SetTime(Unit *unit, double time) { return OK; }
EXPORT Status fmi2GetEventIndicators(Unit *unit, double *values, size_t count) { return OK; }

EXPORT Status fmi2NewDiscreteStates(Unit *unit, EventInfo *events) {
    *events = (EventInfo){0};
    return OK;
}

EXPORT Status fmi2CompletedIntegratorStep(Unit *unit, int is_final, int *has_event, int *terminates) {
    *has_event = *terminates = 0;
    return OK;
}

static Status check_count(const Unit *unit, size_t count) {
    return count == (size_t)state_count ? OK : fail(unit, "The number of states is wrong.");
}

EXPORT Status fmi2SetContinuousStates(Unit *unit, const double *values, size_t count) {
    if (check_count(unit, count) != OK) return ERROR;
    for (size_t i = 0; i < count; i++) unit->x[i] = values[i];
    return OK;
}

EXPORT Status fmi2GetContinuousStates(Unit *unit, double *values, size_t count) {
    if (check_count(unit, count) != OK) return ERROR;
    for (size_t i = 0; i < count; i++) values[i] = unit->x[i];
    return OK;
}

EXPORT Status fmi2GetDerivatives(Unit *unit, double *values, size_t count) {
    if (check_count(unit, count) != OK || assemble(unit) != OK) return ERROR;
    for (size_t i = 0; i < count; i++) values[i] = result(unit, FIRST_RESULT + i, unit->x);
    return OK;
}

EXPORT Status fmi2GetNominalsOfContinuousStates(Unit *unit, double *values, size_t count) {
    if (check_count(unit, count) != OK) return ERROR;
    for (size_t i = 0; i < count; i++) values[i] = 1;
    return OK;
}

/* ---- Co-simulation ---- */

EXPORT Status fmi2SetRealInputDerivatives(Unit *unit, const Reference *at, size_t count,
                                          const int *orders, const double *values) {
    for (size_t i = 0; i < count; i++) {
        if (at[i] - state_count >= (Reference)input_count) return no_such_variable(unit);
        if (!is_finite(values[i])) return fail(unit, "An input's derivative is not finite.");
        if (orders[i] == 1) unit->slopes[at[i] - state_count] = values[i];
        else if (values[i] != 0) return fail(unit, "Only an input's first derivative can be set.");
    }
    return OK;
}

EXPORT Status fmi2DoStep(Unit *unit, double time, double length, int is_final) {
    if (!*unit->running) return fail(unit, "A step needs initialization first.");
    if (!(length >= 0 && is_finite(length))) return fail(unit, "A step must be finite and not negative.");
    if (length == 0) return OK;
    const double *change = assemble(unit) == OK ? change_over(unit, length) : NULL;
    if (!change) return ERROR;
    for (int i = 0; i < state_count; i++)
        unit->work[i] = unit->x[i] + dot(change + i * STEP_WIDTH, unit->x, STEP_WIDTH);
    if (!all_finite(unit->work, state_count))
        return fail(unit, "The states have overflowed; the model may be unstable.");
    memcpy(unit->x, unit->work, state_count * sizeof(double));
    add_multiple(unit->u, length, unit->slopes, input_count);
    return OK;
}

EXPORT Status fmi2GetRealOutputDerivatives(Unit *unit, const Reference *at, size_t count,
                                           const int *orders, double *values) {
    return count ? fail(unit, "The unit gives no derivatives of its outputs.") : OK;
}

EXPORT Status fmi2CancelStep(Unit *unit) { return fail(unit, "No step is ever left pending."); }

/* A step is never pending or discarded, so there is no status to give. */
#define NO_STATUS(function) \
    EXPORT Status function(Unit *unit, int kind, void *value) { return DISCARD; }
NO_STATUS(fmi2GetStatus)
NO_STATUS(fmi2GetRealStatus)
NO_STATUS(fmi2GetIntegerStatus)
NO_STATUS(fmi2GetBooleanStatus)
NO_STATUS(fmi2GetStringStatus)
